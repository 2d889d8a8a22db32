import { every, monotonic } from '../base/clock.js'
import { adviceOf } from './advice.js'
import type { Parts } from './parts.js'
import { failingPeersOf, problemsOf } from './problems.js'

const CHECK_EVERY = 1000
// Time for static peers to connect, and to come back after a restart.
const PATIENCE = 5000
const LOGGED_PEERS = 8
const REMIND_AFTER = 10 * 60_000

/** Warns of what an operator has to mend, once it has lasted, and says when it is over. */
export function watchHealth(parts: Parts): void {
  const { v2, clock, log } = parts
  const warnAt = new Map<string, number>()
  const advised = new WeakMap<object, Set<string>>()
  let warned = false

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

  function checkAdvice(): void {
    for (const { text, subject, fields } of adviceOf(parts)) {
      const texts = advised.get(subject) ?? new Set()
      if (!texts.has(text)) log.warn(text, fields)
      advised.set(subject, texts.add(text))
    }
  }

  parts.onStop(
    every(clock, CHECK_EVERY, () => {
      checkProblems()
      checkAdvice()
    }),
  )
}
