import assert from 'node:assert/strict'
import { test } from 'node:test'
import { MalformedError } from '../dist/base/errors.js'
import { TARGETS } from '../fuzz/targets.js'
import { bytes, fixture } from './support/data.js'

const outcomeOf = async (parse, input) => {
  try {
    await parse(Buffer.from(input))
    return 'accepted'
  } catch (error) {
    if (error instanceof MalformedError) return 'refused'
    throw error
  }
}

test('each target of the fuzzer starts from an input that it accepts', async () => {
  for (const [name, [samples, parse]] of Object.entries(TARGETS)) {
    assert.ok((await Promise.all(samples.map((sample) => outcomeOf(parse, sample)))).includes('accepted'), name)
  }
})

for (const { target, input, error } of fixture('fuzz-finds.json')) {
  test(`${target} no longer fails with ${error}`, () =>
    assert.doesNotReject(outcomeOf(TARGETS[target][1], bytes(input))))
}
