import assert from 'node:assert/strict'
import { join } from 'node:path'
import { test } from 'node:test'
import { launchBrowser, NEEDS_BROWSER } from '../support/browser.js'
import { hex } from '../support/data.js'
import { Inbox } from '../support/inbox.js'
import { cli, launch, ROOT } from '../support/process.js'
import { Shh } from './clients.js'

test('the chat example talks with legacy clients from Chromium, and shows their history', NEEDS_BROWSER, async (t) => {
  const example = launch(process.execPath, [join(ROOT, 'examples/chat/start.js'), '0'])
  t.after(() => example.kill() && example.finished)
  const output = new Inbox()
  example.stdout.on('data', output.push)
  const printed = await output.find((text) => text.includes('Ctrl-C'))
  const [url, rpc] = printed.match(/http:\S+/g)
  const [, room, text] = /main\.js (post .*) "(.*)"/.exec(printed)
  assert.equal((await cli([...room.split(' '), text])).status, 0)

  const page = await (await launchBrowser(t)).newPage()
  await page.goto(url)
  await page.getByText('Connected').waitFor()
  const lines = () => page.locator('li span').allTextContents()
  assert.deepEqual(await lines(), [text])

  const shh = new Shh(rpc.replace('http', 'ws'))
  t.after(() => shh.currentProvider.disconnect())
  const [symKeyID, topic, heard] = [await shh.generateSymKeyFromPassword('test'), '0x007f80ff', new Inbox()]
  await new Promise((resolve) =>
    shh
      .subscribe('messages', { symKeyID, topics: [topic] })
      .on('data', heard.push)
      .on('connected', resolve),
  )
  await page.getByLabel('Message').fill('Grüße aus dem Browser')
  await page.getByText('Send').click()
  await heard.find(({ payload }) => payload === `0x${hex('Grüße aus dem Browser')}`)
  await shh.post({ symKeyID, topic, payload: `0x${hex('<b>from web3</b>')}`, ttl: 20, powTime: 10, powTarget: 0.2 })
  await page.getByText('<b>from web3</b>').waitFor()
  assert.deepEqual(await lines(), [text, 'Grüße aus dem Browser', '<b>from web3</b>'])
})
