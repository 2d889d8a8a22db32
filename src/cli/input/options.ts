// What several commands' options have in common.

import type { Command } from 'commander'
import { at, UserError } from '../../base/errors.js'
import { printable } from '../../base/text.js'
import { topicOfContentTopic } from '../../bridge/mapping.js'
import { duration, type Kind } from '../../daemon/settings/kinds.js'
import { MAX_UINT32 } from '../../envelope/fields.js'
import { parseTopic, type Topic } from '../../envelope/topic.js'

export interface JsonOption {
  json?: true
}

/** Also gives the command --json. */
export function withExamples(self: Command, examples: string[]): Command {
  return self
    .option('--json', 'print one line of JSON for each result')
    .addHelpText('after', `\nExamples:\n${examples.map((example) => `  ${example}`).join('\n')}`)
}

/** The settings have a parser of their own, which flags, variables and the file share. */
export function takingSettings(self: Command): Command {
  return self.usage('[settings]').allowUnknownOption().allowExcessArguments()
}

/** Commander's parser for an option that reads like a setting. */
export function parsedAs<T>(flag: string, kind: Kind<T>): (text: string) => T {
  return (text) => at(flag, () => kind.parse([text]))
}

/** Four bytes of hex, or the content topic that they bridge as. */
export function readTopic(text: string): Topic {
  return topicOfContentTopic(text.trim()) ?? parseTopic(text, '--topic')
}

export function collectTopics(text: string, earlier: Topic[] = []): Topic[] {
  return [...earlier, ...text.split(',').map(readTopic)]
}

/** Unix seconds, an ISO date (UTC unless it says otherwise), or a time ago such as 2h. */
export function timeOption(flag: string): (text: string) => number {
  return (text) => {
    const iso = /^\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)? ?(Z|UTC|[+-]\d\d:?\d\d)?)?$/i.exec(text)
    let seconds = /^\d+$/.test(text) ? Number(text) : Number.NaN
    if (iso !== null) seconds = Date.parse(iso[1] && !iso[4] ? `${text}Z` : text) / 1000
    else if (/^[\d.]+[smhd]$/i.test(text)) seconds = Math.max(0, Date.now() / 1000 - parsedAs(flag, duration())(text))
    if (seconds >= 0 && seconds <= MAX_UINT32) return Math.floor(seconds)
    throw new UserError(
      `${flag}: expected Unix seconds, a date such as 2024-05-01T12:00, or a time ago such as 2h, not "${printable(text)}"`,
    )
  }
}

export function withTimeout(self: Command, what: string): Command {
  return self.option(
    '--timeout <seconds>',
    `the longest wait ${what}`,
    parsedAs('--timeout', duration(0.01, 86_400)),
    10,
  )
}
