import { systemClock, within } from '../../base/clock.js'
import { causeOf, UserError } from '../../base/errors.js'

/** Runs the steps of a connection, so that a failure names the one that failed. */
export class Steps {
  constructor(readonly seconds: number) {}

  async run<T>(step: string, work: () => Promise<T>, hint = ''): Promise<T> {
    try {
      return await within(systemClock, this.seconds * 1000, work(), () => {
        throw new UserError(`no answer in ${this.seconds} s`)
      })
    } catch (error) {
      throw new StepError(step, causeOf(error) + hint)
    }
  }
}

export class StepError extends UserError {
  constructor(
    readonly step: string,
    readonly why: string,
  ) {
    super(`${step} failed: ${why}`)
  }
}
