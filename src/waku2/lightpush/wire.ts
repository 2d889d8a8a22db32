// 19/WAKU2-LIGHTPUSH.
import { messageType } from '../protobuf.js'

export const LIGHTPUSH_V2 = '/vac/waku/lightpush/2.0.0-beta1'
export const LIGHTPUSH_V3 = '/vac/waku/lightpush/3.0.0'

export const RPC_V2 = messageType({ id: [1, 'string'], request: [2, 'bytes'], response: [3, 'bytes'] })
export const REQUEST_V2 = messageType({ pubsubTopic: [1, 'string'], message: [2, 'bytes'] })
export const RESPONSE_V2 = messageType({ isSuccess: [1, 'bool'], text: [2, 'string'] })
export const REQUEST_V3 = messageType({ id: [1, 'string'], pubsubTopic: [20, 'string'], message: [21, 'bytes'] })
export const RESPONSE_V3 = messageType({
  id: [1, 'string'],
  status: [10, 'uint32'],
  text: [11, 'string'],
  relayPeerCount: [12, 'uint32'],
})
