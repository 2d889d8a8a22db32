/** `call` gives a method's result, and throws its error with `code` and `message`. */
export function rpcClient(url) {
  const send = async (body) => (await fetch(url, { method: 'POST', body: JSON.stringify(body) })).json()
  async function call(method, ...params) {
    const { result, error } = await send({ jsonrpc: '2.0', id: 1, method, params })
    if (error !== undefined) throw Object.assign(new Error(), error)
    return result
  }
  return { send, call }
}
