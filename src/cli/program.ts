import { Command, CommanderError } from 'commander'
import { causeOf, codeOf, messagesOf, UsageError, UserError } from '../base/errors.js'
import { VERSION } from '../base/version.js'
import { COMMANDS } from './commands/index.js'
import { complain, flush } from './output/text.js'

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

/** Ends the process. */
export async function run(given: string[]): Promise<void> {
  // wakubridge had no commands, only flags.
  const args = /^--(?!help$|version$)./.test(given[0] ?? '') ? ['run', ...given] : given

  const called = args[0] === 'help' ? args[1] : args[0]
  for (const { usage, description, load } of COMMANDS) {
    const self = program.command(usage).description(description)
    if (self.name() === called) (await load()).define(self)
  }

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
      for (const message of messagesOf(error)) complain(message)
      process.exitCode = error instanceof UsageError ? 2 : 1
    } else throw error
  } finally {
    flush()
  }
  // libp2p leaves timers behind for some seconds.
  process.stdout.write('', () => process.stderr.write('', () => process.exit()))
}
