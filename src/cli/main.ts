#!/usr/bin/env node
import { Command, CommanderError } from 'commander'
import { causeOf, codeOf, UsageError, UserError } from '../base/errors.js'
import { VERSION } from '../base/version.js'
import { archiveCommand } from './archive.js'
import { configCommand } from './config.js'
import { convertCommand } from './convert.js'
import { demoCommand } from './demo.js'
import { historyCommand } from './history.js'
import { inspectCommand } from './inspect.js'
import { keygenCommand } from './keygen.js'
import { complain, flush } from './output.js'
import { postCommand } from './post.js'
import { probeCommand } from './probe.js'
import { runCommand } from './run.js'
import { sealCommand } from './seal.js'
import { topicCommand } from './topic.js'
import { traceCommand } from './trace.js'
import { watchCommand } from './watch.js'

const COMMANDS = [
  runCommand,
  configCommand,
  demoCommand,
  inspectCommand,
  sealCommand,
  convertCommand,
  topicCommand,
  keygenCommand,
  probeCommand,
  watchCommand,
  postCommand,
  traceCommand,
  historyCommand,
  archiveCommand,
]

const program = new Command('waku-bridge')
  .description('A Whisper and Waku v0/v1 node, a Waku v2 relay, and the bridge between them')
  .version(VERSION)
  .enablePositionalOptions()
  .exitOverride()
  // What follows an unknown flag's = may be a key.
  .configureOutput({
    outputError: (text) =>
      complain(
        text
          .replace(/^error: /, '')
          .replace(/(option '--[\w-]+)=[^']*/, '$1')
          .trim()
          .replaceAll('\n', ' '),
      ),
  })
for (const add of COMMANDS) add(program)

const args = process.argv.slice(2)
// wakubridge had no commands, only flags.
if (/^--(?!help$|version$)./.test(args[0] ?? '')) args.unshift('run')

process.stdout.on('error', (error) => {
  // The daemon outlives the reader of its log.
  if (args[0] === 'run') return
  if (codeOf(error) === 'EPIPE') process.exit(0)
  complain(`cannot write the output: ${causeOf(error)}`)
  process.exit(1)
})

try {
  await program.parseAsync(args, { from: 'user' })
} catch (error) {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : 2
  else if (error instanceof UserError) {
    complain(error.message)
    process.exitCode = error instanceof UsageError ? 2 : 1
  } else throw error
} finally {
  flush()
}
// libp2p leaves timers behind for some seconds.
process.stdout.write('', () => process.stderr.write('', () => process.exit()))
