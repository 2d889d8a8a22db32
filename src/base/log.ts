export type LogFields = Record<string, string | number | boolean | readonly string[] | undefined>

/** `message` is a constant. Whatever varies, and all text from peers, goes in `fields`. */
export interface Logger {
  debug(message: string, fields?: LogFields): void
  info(message: string, fields?: LogFields): void
  warn(message: string, fields?: LogFields): void
  error(message: string, fields?: LogFields): void
}

function ignore(): void {}

export const silentLogger: Logger = { debug: ignore, info: ignore, warn: ignore, error: ignore }
