/** A failure that the user can mend. Its message is one line that names the cause. */
export class UserError extends Error {
  override name = 'UserError'
}

/** A wrong call of the command line, as opposed to bad input. */
export class UsageError extends UserError {
  override name = 'UsageError'
}

/** Bytes that break their format. */
export class MalformedError extends UserError {
  override name = 'MalformedError'

  constructor(
    private readonly problem: string,
    readonly offset?: number,
  ) {
    super(offset === undefined ? problem : `at byte ${offset}: ${problem}`)
  }

  /** The same error, for bytes that begin at `start` of something larger. */
  shifted(start: number): MalformedError {
    return new MalformedError(this.problem, start + (this.offset ?? 0))
  }
}

/** Runs a check, and puts the place that it is about before its error. */
export function at<T>(place: string, check: () => T): T {
  try {
    return check()
  } catch (error) {
    throw error instanceof UserError ? gather(messagesOf(error).map((message) => `${place}: ${message}`)) : error
  }
}

/** Gathers errors, so that the user can mend them all in one go. */
export class Mistakes {
  readonly #found: UserError[] = []

  add(error: UserError): void {
    this.#found.push(error)
  }

  /** Undefined if `check` throws a UserError. */
  note<T>(check: () => T): T | undefined {
    try {
      return check()
    } catch (error) {
      if (!(error instanceof UserError)) throw error
      this.add(error)
      return undefined
    }
  }

  throwAny(): void {
    const messages = this.#found.flatMap(messagesOf)
    if (messages.length === 0) return
    throw gather(messages, this.#found.some((error) => error instanceof UsageError) ? UsageError : UserError)
  }
}

const gathered = new WeakMap<UserError, string[]>()

function gather(messages: string[], Type = UserError): UserError {
  const error = new Type(messages.join('. '))
  gathered.set(error, messages)
  return error
}

/** One for each mistake that the error stands for. */
export function messagesOf(error: UserError): string[] {
  return gathered.get(error) ?? [error.message]
}

export function messageOf(error: unknown): string {
  if (error instanceof AggregateError && error.errors.length > 0) return messageOf(error.errors[0])
  return error instanceof Error ? error.message : String(error)
}

export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined
}

const SYSTEM_CAUSES: Record<string, string> = {
  EACCES: 'permission denied',
  EADDRINUSE: 'the port is in use',
  EADDRNOTAVAIL: 'this machine has no such address',
  ECONNREFUSED: 'connection refused',
  ECONNRESET: 'connection reset',
  EEXIST: 'a file is in the way',
  EISDIR: 'it is a folder',
  ENOENT: 'no such file or folder',
  ENOSPC: 'the disk is full',
  ENOTDIR: 'a file is in the way',
  ENOTFOUND: 'no such host name',
  EROFS: 'the disk is read-only',
}

/** A system error in plain words, without the call and path that Node adds. */
export function causeOf(error: unknown): string {
  return SYSTEM_CAUSES[codeOf(error) ?? ''] ?? messageOf(error)
}

/** Runs `parse`, and returns a MalformedError instead of throwing it. Any other error is a bug, and passes. */
export function attempt<T>(parse: () => T): T | MalformedError {
  try {
    return parse()
  } catch (error) {
    if (error instanceof MalformedError) return error
    throw error
  }
}
