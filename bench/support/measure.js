import { readFileSync } from 'node:fs'

/** User and system time of all threads, in seconds. It reads /proc, so the benchmarks need Linux. */
export function cpuSeconds(pid) {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ').at(-1).split(' ')
  return (Number(fields[11]) + Number(fields[12])) / 100
}

/** The CPU that a process takes during `work`, in microseconds. */
export async function cpuDuring(pid, work) {
  const before = cpuSeconds(pid)
  await work()
  return 1e6 * (cpuSeconds(pid) - before)
}

/** In milliseconds, on a clock that all processes share. */
export const sharedNow = () => Number(process.hrtime.bigint()) / 1e6

export function peakMiB(pid) {
  return Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) / 1024
}

/** Of numbers, or of results by the number that `by` gives. */
export const median = (values, by = Number) => values.toSorted((a, b) => by(a) - by(b))[values.length >> 1]

/** Takes the measures in turn, so that a slow spell of the machine falls on all of them. Returns each one's median. */
export async function medians(rounds, measures, by = Number) {
  const results = measures.map(() => [])
  for (let round = 0; round < rounds; round++) {
    for (const [index, measure] of measures.entries()) results[index].push(await measure())
  }
  return results.map((values) => median(values, by))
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

/** One line of the table. */
export function row(work, ours, baseline, ratio) {
  return [work, ours, baseline ?? '', ratio === undefined ? '' : figure(ratio)]
}

/** The line that compares our figure with that of the build named by --beside, if there is one. */
export function besideRows([ours, theirs], unit) {
  return theirs === undefined ? [] : [row('', '', `the other build: ${figure(theirs)}${unit}`, ours / theirs)]
}

export function printTable(rows) {
  const all = [['Work', 'Ours', 'Compared with', 'Ratio'], ...rows]
  const widths = all[0].map((_, column) => Math.max(...all.map((cells) => cells[column].length)))
  all.splice(
    1,
    0,
    widths.map((width) => '-'.repeat(width)),
  )
  for (const cells of all) console.log(`| ${cells.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |`)
}

export function residentMiB(pid) {
  return Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) / 1024
}
