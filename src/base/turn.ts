// In milliseconds.
const TURN = 20

/** The function that it returns says when work has held the event loop for long enough. It is real time that counts. */
export function beginTurn(): () => boolean {
  const end = performance.now() + TURN
  return () => performance.now() > end
}
