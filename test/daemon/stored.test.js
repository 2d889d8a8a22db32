// test/fixtures/data-folder-1 was written with version 1 of each format, and must open in every release.
import assert from 'node:assert/strict'
import { cpSync } from 'node:fs'
import { test } from 'node:test'
import { symKeyFromPassword } from '../../dist/index.js'
import { shiftableClock } from '../support/clock.js'
import { envelope, fixturePath } from '../support/data.js'
import { daemon } from '../support/nodes.js'
import { tempFolder } from '../support/process.js'
import { rpcClient } from '../support/rpc.js'
import { v2Peer } from '../support/v2-peer.js'

const WRITTEN_AT = 1_700_000_000

test('a data folder of format 1 opens whole: node keys, key store, journal and archive', async (t) => {
  const [dataDir, clock] = [tempFolder(), shiftableClock()]
  cpSync(fixturePath('data-folder-1'), dataDir, { recursive: true })
  clock.shift = WRITTEN_AT * 1000 - Date.now()
  const node = await daemon(t, { dataDir, clock, rpc: true, mailserver: true, keyStorePassphrase: 'test' })
  assert.deepEqual([node.enode.slice(8, 24), node.multiaddrs[0].slice(-16)], ['14a091c7a1e0ff14', 'x48v69osJVYiGzUK'])
  const keyId = '7ff82c971df5de79867510018bc76efe792ae0f5909b3449827a4170b3ecc437'
  assert.equal(await rpcClient(node.rpc).call('shh_getSymKey', keyId), `0x${'11'.repeat(32)}`)

  const [client, archived] = [await daemon(t, { clock, relay: false }), []]
  const symKey = await symKeyFromPassword('status-offline-inbox')
  await client.legacy.requestHistory(node.enode, { symKey, onEnvelope: ({ data }) => archived.push(String(data)) })
  assert.deepEqual(archived.sort(), ['crossed', 'waiting'])

  for (const data of ['crossed', 'new']) await node.legacy.post(envelope({ data, sent: WRITTEN_AT }))
  const v2 = await v2Peer(t, node.multiaddrs[0])
  await v2.messages.count(2)
  assert.deepEqual(v2.texts(), ['waiting', 'new'])
})
