import assert from 'node:assert/strict'
import { constants, PerformanceObserver } from 'node:perf_hooks'
import { test } from 'node:test'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { collectSpentBuffers, spend } from '../../dist/base/garbage.js'
import { Inbox } from '../support/inbox.js'

// How V8 reads the request differs between versions, and a full collection each time would stall the daemon.
test('spent buffers lead to a collection of young objects, and to no full one', async (t) => {
  collectSpentBuffers()
  const collections = new Inbox()
  const observer = new PerformanceObserver((list) => list.getEntries().forEach(collections.push))
  observer.observe({ entryTypes: ['gc'] })
  t.after(() => observer.disconnect())
  for (let round = 0; round < 20; round++) {
    spend(4 * 2 ** 20)
    await nextTurn()
  }
  await collections.when(
    (all) => all.filter(({ detail }) => detail.kind !== constants.NODE_PERFORMANCE_GC_MAJOR).length >= 20,
  )
  assert.ok(collections.items.length < 30)
})
