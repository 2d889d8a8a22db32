import { symKeyFromPassword } from '../envelope/payload.js'
import { Archivist } from '../mail/archivist.js'
import { openArchive } from '../mail/open.js'
import { Mailserver } from '../mail/server.js'
import type { Core, MailParts } from './parts.js'

/** The one archive, for the mailserver, the store or both. */
export async function startArchive(
  { settings, doubted, legacy, clock, log, onStop }: Core,
  nodeKey: Buffer,
): Promise<MailParts> {
  const archive = await openArchive(settings.dataDir, settings.mailserverPostgresUrl)
  onStop(() => archive.close())
  const isInDoubt = doubted.has('mailserverRetention') || doubted.has('mailserverMaxSize')
  const spared = isInDoubt ? await archive.stats() : undefined
  const retention = {
    seconds: settings.mailserverRetention || Infinity,
    bytes: (settings.mailserverMaxSize || Infinity) + (spared?.bytes ?? 0),
    sparedUntil: spared?.newest,
  }
  const archivist = new Archivist(archive, retention, clock, log)
  onStop(() => archivist.stop())
  legacy.relay.keepers.add(archivist)
  legacy.requirements.want(archivist, 'all-unless-light')
  if (!settings.mailserver) return { archive, archivist, server: undefined }
  // A status-go client without a password encrypts for the server's node key.
  const keys = [{ symKey: await symKeyFromPassword(settings.mailserverPassword) }, { privateKey: nodeKey }]
  const server = new Mailserver(legacy, { archive, keys, requestsPerSecond: settings.mailserverRateLimit, clock, log })
  // Only with a mailserver can legacy clients get at what the archive has, so only then is it a recipient.
  legacy.setReader(archivist.reader, true)
  archivist.on('health', (working) => legacy.setReader(archivist.reader, working))
  return { archive, archivist, server }
}
