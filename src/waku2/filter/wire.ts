import { loadProto } from '../codec.js'

export const SUBSCRIBE_PROTOCOL = '/vac/waku/filter-subscribe/2.0.0-beta1'
export const PUSH_PROTOCOL = '/vac/waku/filter-push/2.0.0-beta1'

const typeOf = loadProto(new URL('./filter.proto', import.meta.url))
export const [REQUEST, RESPONSE, PUSH] = ['SubscribeRequest', 'SubscribeResponse', 'Push'].map(typeOf)

export const RequestType = { ping: 0, subscribe: 1, unsubscribe: 2, unsubscribeAll: 3 } as const
