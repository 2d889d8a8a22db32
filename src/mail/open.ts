import { join } from 'node:path'
import type { Archive } from './archive.js'
import { LevelArchive } from './level-archive.js'

export async function openArchive(dataDir: string, postgresUrl: string | undefined): Promise<Archive> {
  if (postgresUrl === undefined) return LevelArchive.open(join(dataDir, 'archive'))
  const { PostgresArchive } = await import('./postgres-archive.js')
  return PostgresArchive.open(postgresUrl)
}
