import type { NodeRecord } from '../../address/record.js'
import { OK } from '../exchange.js'
import { Requests, type ServiceOptions } from '../service.js'
import type { RecordBook } from './book.js'
import { decodeAsking, encodeRecords, PEER_EXCHANGE_PROTOCOL } from './wire.js'

const MAX_REQUEST_SIZE = 1024

/** Hands out the records of the peers that we have reached. */
export class PeerExchangeServer {
  readonly requests: Requests
  /** It goes last, where there is room: a peer that knows us by a multiaddr has no other way to it. */
  ownRecord: NodeRecord | undefined

  constructor(options: ServiceOptions, book: RecordBook) {
    this.requests = new Requests(options)
    this.requests.handle({
      protocol: PEER_EXCHANGE_PROTOCOL,
      maxSize: MAX_REQUEST_SIZE,
      serve: (request, link) => {
        const records = [...book.reachedFor(link), ...(this.ownRecord ? [this.ownRecord] : [])]
        return { ...OK, records: records.slice(0, decodeAsking(request)).map(({ rlp }) => rlp) }
      },
      encodeResponse: (_, result) => encodeRecords(result),
    })
  }
}
