import type { Dialect } from './dialect.js'
import { WAKU_0, WAKU_1 } from './waku.js'
import { WHISPER } from './whisper.js'

export type { DecodeLimits, Dialect, DialectName } from './dialect.js'

export const DIALECTS: readonly Dialect[] = [WHISPER, WAKU_0, WAKU_1]
