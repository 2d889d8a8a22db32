import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import type { Command } from 'commander'
import { hex0x } from '../../base/bytes.js'
import { systemClock, unixSeconds } from '../../base/clock.js'
import { deferred } from '../../base/deferred.js'
import { CLIENT_NAME } from '../../base/version.js'
import { contentTopicOf, DEFAULT_SEAL_POW } from '../../bridge/mapping.js'
import type { Daemon } from '../../daemon/api.js'
import { startDaemon } from '../../daemon/daemon.js'
import type { Envelope } from '../../envelope/envelope.js'
import { decryptPayload, encryptPayload, symKeyFromPassword } from '../../envelope/payload.js'
import { Sealer } from '../../envelope/sealer.js'
import { chatTopic, formatTopic } from '../../envelope/topic.js'
import { encodeWakuMessage, type WakuMessage } from '../../waku2/message.js'
import { type JsonOption, withExamples } from '../input/options.js'
import { formatPow, paint, print, report } from '../output/text.js'
import { joinLegacy, joinV2 } from '../peers/join.js'
import { Steps } from '../peers/steps.js'

const TOPIC = chatTopic('demo')
const TTL = 30
const PATIENCE = 20

async function exchange(bridge: Daemon, { json }: JsonOption): Promise<void> {
  const key = { symKey: await symKeyFromPassword('demo') }
  const open = (data: Uint8Array): string => String(decryptPayload(data, key)?.payload)
  const steps = new Steps(PATIENCE)
  const [atV2, atLegacy] = [deferred<WakuMessage>(), deferred<Envelope>()]
  const legacy = await joinLegacy(
    bridge.enode,
    [TOPIC],
    PATIENCE,
    (node) => node.on('envelope', (envelope, origin) => origin === 'peer' && atLegacy.resolve(envelope)),
    CLIENT_NAME,
  )
  const v2 = await joinV2(
    bridge.multiaddrs[0],
    { clusterId: 0, shard: 0 },
    PATIENCE,
    (node) => node.on('message', atV2.resolve),
    CLIENT_NAME,
  )
  const addresses = { enode: bridge.enode, multiaddr: bridge.multiaddrs[0] }
  await report(
    json,
    addresses,
    'A bridge on loopback, with a legacy client and a Waku v2 peer',
    Object.entries(addresses),
  )

  const data = encryptPayload(Buffer.from('Hello from the legacy side'), key)
  const sent = await new Sealer().seal(
    { expiry: unixSeconds(systemClock) + TTL, ttl: TTL, topic: TOPIC, data },
    { pow: DEFAULT_SEAL_POW },
  )
  legacy.node.post(sent)
  const message = await steps.run('crossing to v2', () => atV2.promise)
  await report(json, { direction: 'v1_to_v2', hash: hex0x(sent.hash), text: open(message.payload) }, '\nLegacy → v2', [
    ['sent', `an envelope on topic ${formatTopic(TOPIC)}, over ${legacy.peer.session?.dialect.id}`],
    ['arrived', `a WakuMessage on ${message.contentTopic}`],
    ['decrypted', paint('green', open(message.payload))],
  ])

  const payload = encryptPayload(Buffer.from('Hello from Waku v2'), key)
  await v2.node.publish(
    encodeWakuMessage({
      payload,
      contentTopic: contentTopicOf(TOPIC),
      version: 1,
      timestamp: BigInt(Date.now()) * 1_000_000n,
    }),
  )
  const envelope = await steps.run('crossing to the legacy side', () => atLegacy.promise)
  await report(
    json,
    { direction: 'v2_to_v1', hash: hex0x(envelope.hash), text: open(envelope.data) },
    '\nv2 → legacy',
    [
      ['sent', `a WakuMessage on ${contentTopicOf(TOPIC)}`],
      [
        'arrived',
        `an envelope on topic ${formatTopic(envelope.topic)}, sealed by the bridge with PoW ${formatPow(envelope.pow)}`,
      ],
      ['decrypted', paint('green', open(envelope.data))],
    ],
  )
  await Promise.all([legacy.node.stop(), v2.node.stop()])
  if (!json) await print('\nBoth messages crossed. "waku-bridge run" starts a bridge that stays.')
}

async function demo(options: JsonOption): Promise<void> {
  const dataDir = await mkdtemp(join(tmpdir(), 'waku-bridge-demo-'))
  try {
    const bridge = await startDaemon({ dataDir, listenAddress: '127.0.0.1', devp2pTcpPort: 0, libp2pTcpPort: 0 })
    await exchange(bridge, options).finally(() => bridge.stop())
  } finally {
    await rm(dataDir, { recursive: true, force: true })
  }
}

export function define(self: Command): void {
  withExamples(self, ['waku-bridge demo']).action(demo)
}
