/** The commands that work without a network or a database, and are often called once for each line of a script. */
export const BUNDLED_COMMANDS = ['inspect', 'seal', 'convert', 'topic']

export function isBundled(firstArgument = '--help'): boolean {
  return [...BUNDLED_COMMANDS, '--help', '-h', '--version', '-V'].includes(firstArgument)
}
