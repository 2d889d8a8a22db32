// 12/WAKU2-FILTER.
import { messageType } from '../protobuf.js'

export const SUBSCRIBE_PROTOCOL = '/vac/waku/filter-subscribe/2.0.0-beta1'
export const PUSH_PROTOCOL = '/vac/waku/filter-push/2.0.0-beta1'

export const REQUEST = messageType({
  id: [1, 'string'],
  type: [2, 'uint32'],
  pubsubTopic: [10, 'string'],
  contentTopics: [11, 'string', 'repeated'],
})
export const RESPONSE = messageType({ id: [1, 'string'], status: [10, 'uint32'], text: [11, 'string'] })
export const PUSH = messageType({ message: [1, 'bytes'], pubsubTopic: [2, 'string'] })

export const RequestType = { ping: 0, subscribe: 1, unsubscribe: 2, unsubscribeAll: 3 } as const
