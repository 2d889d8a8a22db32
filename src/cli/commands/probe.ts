import type { Command } from 'commander'
import { networkAt, parseEnode } from '../../address/parse.js'
import { printable } from '../../base/text.js'
import { capabilityName } from '../../rlpx/p2p.js'
import { type JsonOption, withExamples, withTimeout } from '../input/options.js'
import { print, printJson, report, table } from '../output/text.js'
import { optionsJson, optionsRows } from '../output/views.js'
import { probeLegacy } from '../peers/probe-legacy.js'
import { StepError, Steps } from '../peers/steps.js'

interface Options extends JsonOption {
  timeout: number
}

function rounded(ms: number | undefined): number | undefined {
  return ms && Number(ms.toFixed(2))
}

async function showLegacy(address: string, steps: Steps, { json }: Options): Promise<void> {
  const { hello, statuses, roundTrip } = await probeLegacy(parseEnode(address), steps)
  const capabilities = hello.capabilities.map(capabilityName)
  const status = Object.fromEntries([...statuses].map(([dialect, options]) => [dialect, optionsJson(options)]))
  await report(
    json,
    {
      network: 'legacy',
      client: hello.client,
      p2pVersion: hello.version,
      capabilities,
      status,
      roundTripMs: rounded(roundTrip),
    },
    'Legacy node',
    [
      ['client', printable(hello.client)],
      ['capabilities', printable(capabilities.join(' '))],
      ['p2p version', hello.version],
      ['round trip', `${rounded(roundTrip)} ms`],
    ],
  )
  if (!json) for (const [dialect, options] of statuses) await print(table(`Status of ${dialect}`, optionsRows(options)))
}

async function showV2(address: string, steps: Steps, { json }: Options): Promise<void> {
  const { probeV2 } = await import('../peers/probe-v2.js')
  const { metadata, roundTrip, ahead: _, ...found } = await probeV2(address, steps)
  await report(json, { network: 'v2', ...found, ...metadata, roundTripMs: rounded(roundTrip) }, 'Waku v2 node', [
    ['client', found.client && printable(found.client)],
    ['peer id', found.peerId],
    ['cluster', metadata?.clusterId ?? 'not told'],
    ['shards', metadata?.shards.join(', ') || 'not told'],
    ['protocols', printable(found.protocols.join(' '))],
    ['muxer', found.muxer],
    ['round trip', roundTrip && `${rounded(roundTrip)} ms`],
  ])
}

async function probe(address: string, options: Options): Promise<void> {
  try {
    await (networkAt(address) === 'legacy' ? showLegacy : showV2)(address, new Steps(options.timeout), options)
  } catch (error) {
    if (error instanceof StepError && options.json) await printJson({ failed: error.step, why: error.why })
    throw error
  }
}

export function define(self: Command): void {
  withExamples(self, [
    'waku-bridge probe enode://8e0b…9d5e@127.0.0.1:30303',
    'waku-bridge probe /ip4/127.0.0.1/tcp/9000/p2p/16Uiu2…',
  ])
  withTimeout(self, 'for each step').action(probe)
}
