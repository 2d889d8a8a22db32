import { readFileSync } from 'node:fs'

/** User and system time of all threads, in seconds. It reads /proc, so the benchmarks need Linux. */
export function cpuSeconds(pid) {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ').at(-1).split(' ')
  return (Number(fields[11]) + Number(fields[12])) / 100
}

export function peakMiB(pid) {
  return Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) / 1024
}

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1]

/** Takes the measures in turn, so that a slow spell of the machine falls on all of them. Returns each one's median. */
export async function medians(rounds, measures) {
  const results = measures.map(() => [])
  for (let round = 0; round < rounds; round++) {
    for (const [index, measure] of measures.entries()) results[index].push(await measure())
  }
  return results.map(median)
}

/** Calls `work`, which returns how much it did, for about `seconds`. Returns the amount a second. */
export async function rateOf(work, seconds = 2) {
  await work()
  const start = performance.now()
  let done = 0
  while (performance.now() - start < seconds * 1000) done += await work()
  return (1000 * done) / (performance.now() - start)
}

export const figure = (value) => Number(value.toPrecision(3)).toLocaleString('en', { maximumFractionDigits: 6 })

/** One line of the table. `met` is undefined where there is no target, or nothing to compare with. */
export function row(work, ours, baseline, ratio, target, met) {
  return [
    work,
    ours,
    baseline ?? '',
    ratio === undefined ? '' : figure(ratio),
    target === undefined ? '' : `${target}: ${met ? 'met' : 'MISSED'}`,
  ]
}

export function printTable(rows) {
  const all = [['Work', 'Ours', 'Compared with', 'Ratio', 'Target'], ...rows]
  const widths = all[0].map((_, column) => Math.max(...all.map((cells) => cells[column].length)))
  all.splice(
    1,
    0,
    widths.map((width) => '-'.repeat(width)),
  )
  for (const cells of all) console.log(`| ${cells.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |`)
}
