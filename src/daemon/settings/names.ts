// A setting's key, such as devp2pTcpPort, in its other spellings.
export const VARIABLE_PREFIX = 'WAKU_BRIDGE_'

/** As a flag and in the file: devp2p-tcp-port. */
export function flagName(key: string): string {
  return key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)
}

export function variableName(key: string): string {
  return VARIABLE_PREFIX + flagName(key).replaceAll('-', '_').toUpperCase()
}

/** Letter case, dashes and underscores do not matter. */
export function squash(name: string): string {
  return name.replace(/[-_]/g, '').toLowerCase()
}
