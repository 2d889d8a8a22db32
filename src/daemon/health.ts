import { every, monotonic } from '../base/clock.js'
import type { Parts } from './parts.js'

const CHECK_EVERY = 1000
// Time for static peers to connect, and to come back after a restart.
const PATIENCE = 5000
const REMIND_AFTER = 10 * 60_000

/** Why the daemon is not ready, each with what to do. None means that it is. */
export function problemsOf({ legacy, v2, mail }: Parts): string[] {
  const problems: string[] = []
  if (legacy.peers.length === 0)
    problems.push('no legacy peers; add one with --staticnode-v1, or point a client at our enode')
  if (v2?.node.subscribers.length === 0) {
    problems.push(
      v2.node.links.size === 0
        ? 'no v2 peers; add one with --staticnode-v2, or point a node at our multiaddr'
        : 'no v2 peer is subscribed to our pubsub topic; check --cluster-id and --shard',
    )
  }
  if (mail?.archivist.problem !== undefined) problems.push('the archive cannot be written; see the log')
  return problems
}

/** Warns of what an operator has to mend, once it has lasted, and says when it is over. */
export function watchHealth(parts: Parts): void {
  const { settings, legacy, v2, clock, log } = parts
  const warnAt = new Map<string, number>()
  const demanding = new WeakSet<object>()
  let warned = false
  let wasLight = false

  function checkProblems(): void {
    const problems = problemsOf(parts)
    for (const problem of warnAt.keys()) if (!problems.includes(problem)) warnAt.delete(problem)
    for (const problem of problems) {
      const due = warnAt.get(problem) ?? monotonic(clock) + PATIENCE - CHECK_EVERY
      warnAt.set(problem, monotonic(clock) < due ? due : monotonic(clock) + REMIND_AFTER)
      if (monotonic(clock) < due) continue
      log.warn(problem, { waiting: v2?.bridge.ledger.outbox.count })
      warned = true
    }
    if (warned && problems.length === 0) log.info('all is well again')
    warned &&= problems.length > 0
  }

  function checkBridging(): void {
    for (const peer of legacy.peers) {
      const demanded = peer.session?.terms?.pow ?? 0
      if (demanded <= settings.sealPow || settings.bridgeDirection === 'v1-to-v2' || demanding.has(peer)) continue
      demanding.add(peer)
      log.warn('a legacy peer demands more PoW than we seal with, and gets no v2 messages; raise --seal-pow', {
        peer: peer.id.slice(0, 16),
        demanded,
        sealPow: settings.sealPow,
      })
    }
    const { light } = legacy.requirements.terms
    if (light && !wasLight && settings.bridgeTopic.length === 0)
      log.warn("a light node receives and bridges only its filters' topics; name more with --bridge-topic")
    wasLight = light
  }

  parts.onStop(
    every(clock, CHECK_EVERY, () => {
      checkProblems()
      if (v2 !== undefined) checkBridging()
    }),
  )
}
