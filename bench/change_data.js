// The rows of bench/change.js: about 95 bytes each as JSON, with titles that compress like prose.
const WORDS = (
  "crash slow missing wrong blank stale broken login search export upload list dialog menu page " +
  "button cursor table filter avatar invoice report email token session theme layout font chart " +
  "when after before during without on in for saving loading closing sorting printing typing " +
  "Safari Firefox Android mobile offline twice large empty new shared archived nested"
).split(" ");
const STATUSES = ["open", "open", "closed", "triaged"];

export function issuesOf(count) {
  let state = 15;
  const random = (below) => (state = state * 48271 % 2147483647) % below;
  const word = () => WORDS[random(WORDS.length)];
  return Array.from({ length: count }, (_, id) => ({
    id,
    title: Array.from({ length: 3 + random(4) }, word).join(" "),
    status: STATUSES[random(STATUSES.length)],
    updated: 1_790_000_000 + random(9_000_000),
  }));
}
