import type { Namespace, RpcContext } from './context.js'
import type { Methods } from './dispatch.js'
import { keyMethods } from './key-methods.js'
import { messageMethods } from './message-methods.js'
import { companionMethods, nodeMethods } from './node-methods.js'

function inNamespace(context: RpcContext, namespace: Namespace): Methods {
  const methods = { ...keyMethods(context), ...messageMethods(context, namespace), ...nodeMethods(context, namespace) }
  return Object.fromEntries(Object.entries(methods).map(([name, method]) => [`${namespace}_${name}`, method]))
}

export function allMethods(context: RpcContext): Methods {
  return { ...inNamespace(context, 'shh'), ...inNamespace(context, 'waku'), ...companionMethods(context) }
}
