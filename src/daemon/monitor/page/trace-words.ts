// Puts a trace into words, for the status page and the command line alike. It runs in the browser, and imports nothing.

const REASONS = new Map([
  ['no-recipient', 'nobody on the other side wants its topic'],
  ['no-relay', 'no relay is connected on the other side'],
  ['no-receipt', 'a recipient is there, and has given no receipt yet'],
  ['relay-restarted', 'the relay has just restarted, and may not be able to pass it on yet; see --relay-restart-wait'],
  ['clock', "it was sent while the daemon's clock was far from the peers'"],
  ['relay-has-it', 'a relay has it'],
  ['end-point-has-it', 'an end point has it, and no relay is expected'],
  ['crossed-elsewhere', 'another bridge has delivered it'],
  ['duplicate', 'the same topic and payload has crossed or is waiting, or a bridge has sealed it'],
  ['filtered', 'the operator has left its topic or direction out'],
  ['too-old', 'it waited longer than --max-outbox-age'],
  ['too-costly', 'sealing it would take more than --max-seal-tries'],
  ['outbox-full', 'the outbox had no room for it'],
  ['low-pow', 'its PoW is too low'],
])

const DIRECTION_NAMES = new Map([
  ['v1_to_v2', 'legacy → v2'],
  ['v2_to_v1', 'v2 → legacy'],
])

/** The trace has come over the network, so nothing about it is taken for granted. */
export function explainTrace(
  trace: Record<string, unknown>,
  receipts: Record<string, unknown>[],
): { title: string; rows: [label: string, value: string][] } {
  const [outcome, reason] = [String(trace.outcome), String(trace.reason)]
  const rows: [string, unknown][] = [
    ['last error', trace.lastError],
    ['direction', DIRECTION_NAMES.get(String(trace.direction))],
    ['topic', trace.topic],
    ['envelope', trace.envelopeHash],
    ['v2 message', trace.messageHash],
    ['on v2', trace.pubsubTopic],
    ['from', trace.from],
    ['received', trace.receivedAt],
    ['first sent', trace.sentAt],
    [outcome, trace.endedAt],
    ...receipts.map(({ by, role, receipt }): [string, string] => ['receipt', `${receipt}, from the ${role} ${by}`]),
  ]
  return {
    title: `${outcome.charAt(0).toUpperCase()}${outcome.slice(1)}: ${REASONS.get(reason) ?? reason.replaceAll('-', ' ')}`,
    rows: rows.flatMap(([label, value]) => (typeof value === 'string' ? [[label, value]] : [])),
  }
}
