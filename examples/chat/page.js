// A Waku v2 light client. It knows nothing of the bridge but the form of the content topic and of the key.
import { createDecoder, createEncoder } from '@waku/message-encryption/symmetric'
import { createLightNode, Protocols } from '@waku/sdk'

const contentTopic = '/waku/1/0x007f80ff/rfc26'
const routingInfo = { clusterId: 0, shardId: 0, pubsubTopic: '/waku/2/rs/0/0' }
const [state, list, form, input] = ['#state', 'ol', 'form', 'input'].map((selector) => document.querySelector(selector))
const shown = new Set()

/** The key that Whisper's generateSymKeyFromPassword makes. */
async function keyFrom(password) {
  const material = await crypto.subtle.importKey('raw', new TextEncoder().encode(password), 'PBKDF2', false, [
    'deriveBits',
  ])
  const recipe = { name: 'PBKDF2', hash: 'SHA-256', salt: new Uint8Array(), iterations: 65_356 }
  return new Uint8Array(await crypto.subtle.deriveBits(recipe, material, 256))
}

/** The store and the filter may both bring a message, and in any order. */
function show({ payload, timestamp, hashStr }) {
  if (shown.has(hashStr)) return
  shown.add(hashStr)
  const [item, time, text] = ['li', 'time', 'span'].map((tag) => document.createElement(tag))
  // An envelope's time has whole seconds.
  item.dataset.second = Math.floor(timestamp / 1000)
  time.textContent = timestamp.toLocaleTimeString()
  text.textContent = new TextDecoder().decode(payload)
  item.append(time, text)
  list.insertBefore(
    item,
    [...list.children].find(({ dataset }) => Number(dataset.second) > Number(item.dataset.second)) ?? null,
  )
  list.lastChild.scrollIntoView()
}

async function join() {
  const symKey = await keyFrom('test')
  const encoder = createEncoder({ contentTopic, routingInfo, symKey })
  const decoder = createDecoder(contentTopic, routingInfo, symKey)
  const node = await createLightNode({
    defaultBootstrap: false,
    networkConfig: { clusterId: routingInfo.clusterId },
    // Only a daemon on this machine may do without TLS.
    libp2p: { filterMultiaddrs: false, hideWebSocketInfo: true },
    bootstrapPeers: [await (await fetch('multiaddr')).text()],
  })
  await node.waitForPeers([Protocols.Filter, Protocols.LightPush, Protocols.Store], 15_000)
  if (!(await node.filter.subscribe(decoder, show))) throw new Error('the subscription was refused')
  await node.store.queryWithOrderedCallback([decoder], show)

  form.addEventListener('submit', async (event) => {
    event.preventDefault()
    const text = input.value
    input.value = ''
    const { successes, failures } = await node.lightPush.send(encoder, { payload: new TextEncoder().encode(text) })
    state.textContent = successes.length > 0 ? 'Connected' : `Not sent: ${failures[0]?.error}`
    if (successes.length === 0) input.value ||= text
  })
  state.textContent = 'Connected'
  input.disabled = false
  input.focus()
}

join().catch(({ message }) => {
  state.textContent = `Cannot connect: ${message}`
})
