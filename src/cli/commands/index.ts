import type { Command } from 'commander'

interface Entry {
  usage: string
  description: string
  /** `define` adds the options and the action. */
  load(): Promise<{ define(self: Command): void }>
}

/** Only the command that is called is loaded, since most of a short command's time would go to loading the rest. */
export const COMMANDS: Entry[] = [
  { usage: 'run', description: 'Run the daemon', load: () => import('./run.js') },
  {
    usage: 'config',
    description: 'Check the settings of "run", and print those in force, with secrets hidden',
    load: () => import('./config.js'),
  },
  {
    usage: 'doctor',
    description: 'Check the ports, the disk, the clock and the static peers, with the settings of "run"',
    load: () => import('./doctor.js'),
  },
  {
    usage: 'migrate <paths...>',
    description: 'Print our settings for the files of geth, status-go, wakubridge or nwaku',
    load: () => import('./migrate.js'),
  },
  {
    usage: 'demo',
    description: 'Show a message crossing each way, between three nodes on loopback',
    load: () => import('./demo.js'),
  },
  {
    usage: 'inspect [input]',
    description: 'Show what some hex, base64, JSON or binary is: envelopes, a Status or a WakuMessage',
    load: () => import('./inspect.js'),
  },
  {
    usage: 'seal',
    description: 'Make an envelope of standard input, with the smallest nonce that reaches the PoW',
    load: () => import('./seal.js'),
  },
  {
    usage: 'convert [input]',
    description: "Turn envelopes into WakuMessages and back, by the bridge's mapping",
    load: () => import('./convert.js'),
  },
  {
    usage: 'topic <name>',
    description: 'Show a 4-byte topic, a chat name or a content topic in its other forms',
    load: () => import('./topic.js'),
  },
  {
    usage: 'keygen',
    description: 'Make a node key, a symmetric message key or a message key pair',
    load: () => import('./keygen.js'),
  },
  {
    usage: 'probe <address>',
    description: 'Connect to an enode or a multiaddr, and report what the node is, or the step that failed',
    load: () => import('./probe.js'),
  },
  {
    usage: 'watch <address>',
    description: 'Follow the traffic of a peer of either network',
    load: () => import('./watch.js'),
  },
  {
    usage: 'post <address> [text]',
    description: 'Send the text, or standard input, to a peer of either network, and wait until it has it',
    load: () => import('./post.js'),
  },
  {
    usage: 'trace <hash>',
    description: 'Ask a daemon what became of an envelope or a v2 message',
    load: () => import('./trace.js'),
  },
  {
    usage: 'history <address>',
    description: 'Fetch the past from a mailserver or a store node, page after page',
    load: () => import('./history.js'),
  },
  {
    usage: 'archive',
    description: "Import into, export from or count the mailserver's archive",
    load: () => import('./archive.js'),
  },
]
