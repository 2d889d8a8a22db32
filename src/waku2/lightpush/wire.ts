import { loadProto } from '../codec.js'

export const LIGHTPUSH_V2 = '/vac/waku/lightpush/2.0.0-beta1'
export const LIGHTPUSH_V3 = '/vac/waku/lightpush/3.0.0'

const typeOf = loadProto(new URL('./lightpush.proto', import.meta.url))
export const [RPC_V2, REQUEST_V2, RESPONSE_V2] = ['RpcV2', 'RequestV2', 'ResponseV2'].map(typeOf)
export const [REQUEST_V3, RESPONSE_V3] = ['RequestV3', 'ResponseV3'].map(typeOf)
