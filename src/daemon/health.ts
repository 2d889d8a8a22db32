import { every, monotonic } from '../base/clock.js'
import type { Parts } from './parts.js'
import { failingPeersOf, problemsOf } from './problems.js'

const CHECK_EVERY = 1000
// Time for static peers to connect, and to come back after a restart.
const PATIENCE = 5000
const LOGGED_PEERS = 8
const REMIND_AFTER = 10 * 60_000

/** Warns of what an operator has to mend, once it has lasted, and says when it is over. */
export function watchHealth(parts: Parts): void {
  const { settings, legacy, v2, clock, log } = parts
  const warnAt = new Map<string, number>()
  const demanding = new WeakSet<object>()
  let warned = false
  let wasLight = false

  function checkProblems(): void {
    const found = problemsOf(parts)
    const problems = found.map(({ text }) => text)
    for (const problem of warnAt.keys()) if (!problems.includes(problem)) warnAt.delete(problem)
    for (const { text: problem, detail } of found) {
      const due = warnAt.get(problem) ?? monotonic(clock) + PATIENCE - CHECK_EVERY
      warnAt.set(problem, monotonic(clock) < due ? due : monotonic(clock) + REMIND_AFTER)
      if (monotonic(clock) < due) continue
      const failing = failingPeersOf(parts).map(({ address, lastError }) => `${address}: ${lastError}`)
      log.warn(problem, {
        detail,
        waiting: v2?.bridge.outcomes.outbox.count,
        failing: failing.length > 0 ? failing.slice(0, LOGGED_PEERS) : undefined,
      })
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
