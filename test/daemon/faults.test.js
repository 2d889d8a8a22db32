// Each store under each kind of failed write: nothing is confirmed that a kill would lose.
import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { test } from 'node:test'
import { keccak_256 } from '@noble/hashes/sha3'
import { joinList } from '../../dist/base/rlp.js'
import { envelope, range } from '../support/data.js'
import { FAULTS } from '../support/faults.js'
import { until } from '../support/inbox.js'
import { join } from '../support/legacy-peer.js'
import { daemon } from '../support/nodes.js'
import { cli, spawnDaemon } from '../support/process.js'
import { rpcClient } from '../support/rpc.js'

const batch = (count) => range(count).map(() => envelope({ data: randomBytes(1000), pow: 0 }))

for (const [fault, { skip, folder, cause }] of Object.entries(FAULTS)) {
  test(`after ${fault}, the archive goes on, and keeps all that was confirmed`, { skip }, async (t) => {
    const flags = ['--relay=false', '--mailserver', '--waku-v1-pow=0', '--metrics-server']
    const node = await spawnDaemon(flags, { dataDir: folder(t) })
    const peer = await join(node.enode, { confirmations: true })
    peer.post(batch(50))
    await Promise.all([peer.next(11), peer.next(12)])
    const mend = await cause(node)
    peer.post(batch(50))
    await node.log.find(({ msg }) => /cannot archive/.test(msg))
    await peer.sync()
    assert.deepEqual(peer.packets.items, [])
    await mend()
    await until(async () => (await (await fetch(`${node.metrics}/ready`)).json()).ready)
    const last = batch(500)
    peer.post(last)
    // The second batch may be confirmed yet, by a write that was under way.
    const hash = keccak_256(joinList(last.map(({ rlp }) => rlp)))
    await peer.packets.find(({ code, rlp }) => code === 11 && rlp.includes(hash))
    await node.stop('SIGKILL')
    const { stdout, stderr } = await cli(['archive', 'stats', '--json', `--data-dir=${node.dataDir}`])
    assert.deepEqual([stderr, JSON.parse(stdout).envelopes], ['', 600])
  })

  test(`after ${fault}, the journal stops the daemon, and keeps all that was confirmed`, { skip }, async (t) => {
    const node = await spawnDaemon(['--waku-v1-pow=0'], { dataDir: folder(t) })
    const [peer, confirmed] = [await join(node.enode, { confirmations: true }), batch(50)]
    peer.post(confirmed)
    await Promise.all([peer.next(11), peer.next(12)])
    const mend = await cause(node)
    peer.post(batch(50))
    const [{ status, stderr }] = await Promise.all([node.finished, peer.ended])
    assert.deepEqual([status, peer.packets.items], [1, []])
    assert.match(stderr, /^waku-bridge: cannot (write|use) the journal .*(the disk is full|Input\/output error).*\n$/)
    await mend()
    const again = await daemon(t, { dataDir: node.dataDir })
    assert.ok(again.status().bridge.outbox.messages >= 50)
    await again.stop()
  })

  test(`after ${fault}, the key store holds just what it has answered for`, { skip }, async (t) => {
    const start = (dataDir) => spawnDaemon(['--relay=false', '--rpc', '--key-store-passphrase=secret'], { dataDir })
    const node = await start(folder(t))
    const { call } = rpcClient(node.rpc)
    const ids = [await call('shh_newSymKey')]
    const mend = await cause(node)
    await assert.rejects(call('shh_newSymKey'), /cannot write .*keystore.json/)
    await assert.rejects(call('shh_deleteSymKey', ids[0]), /cannot write/)
    await mend()
    ids.push(await call('shh_newSymKey'))
    await node.stop('SIGKILL')
    const again = await start(node.dataDir)
    assert.deepEqual(await Promise.all(ids.map((id) => rpcClient(again.rpc).call('shh_hasSymKey', id))), [true, true])
    await again.stop()
  })
}
