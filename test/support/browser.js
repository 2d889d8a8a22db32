import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'

const executablePath = process.env.PATH.split(delimiter)
  .flatMap((folder) => ['chromium', 'chromium-browser', 'google-chrome'].map((name) => join(folder, name)))
  .find(existsSync)

/** A test's options. */
export const NEEDS_BROWSER = { skip: !executablePath && !process.env.CI && 'Chromium is not installed' }

/** It reaches loopback only. */
export async function launchBrowser(t) {
  const { chromium } = await import('../interop/clients.js')
  const browser = await chromium.launch({
    executablePath,
    args: ['--disable-gpu', '--disable-quic', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
  })
  t.after(() => browser.close())
  return browser
}
