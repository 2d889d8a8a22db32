// Writes the tables of docs/settings.md from the settings' definition.
import { readFileSync, writeFileSync } from 'node:fs'
import { settingsReference } from '../dist/daemon/settings/describe.js'

const page = new URL('../docs/settings.md', import.meta.url)
const [introduction] = readFileSync(page, 'utf8').split('## General')
writeFileSync(page, `${introduction}${settingsReference()}\n`)
