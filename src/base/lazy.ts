import { createRequire } from 'node:module'

/** For a package that takes longer to load than a short command runs. The caller's annotation gives it its type. */
export const requirePackage: NodeJS.Require = createRequire(import.meta.url)

/** The function that it returns calls `make` once, when it is first called. */
export function lazy<T>(make: () => T): () => T {
  let made: T | undefined
  return () => {
    made ??= make()
    return made
  }
}
