const MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split(" ");

/** "Sun, 06 Nov 1994 08:49:37 GMT", the obsolete form with dashes, and that of C's asctime. */
const FORMS = [
  /^[a-z]{3}, (?<day>\d\d) (?<month>\w{3}) (?<year>\d{4}) (?<time>\d\d:\d\d:\d\d) gmt$/,
  /^[a-z]{3,6}day, (?<day>\d\d)-(?<month>\w{3})-(?<year>\d\d) (?<time>\d\d:\d\d:\d\d) gmt$/,
  /^[a-z]{3} (?<month>\w{3}) (?<day>[ \d]\d) (?<time>\d\d:\d\d:\d\d) (?<year>\d{4})$/,
];

/** An HTTP-date in milliseconds (RFC 9110 5.6.7). `Date.parse` takes much that is none. */
export function parseDate(value: string | null): number | undefined {
  const text = value?.toLowerCase() ?? "";
  const fields = FORMS.map((form) => form.exec(text)?.groups).find(Boolean);
  if (!fields) return;
  const { day, month = "", year = "", time = "" } = fields;
  const [hour = 0, minute = 0, second = 0] = time.split(":").map(Number);
  const midnight = new Date(Date.UTC(fullYear(year), MONTHS.indexOf(month), Number(day)));
  // `Date.UTC` would turn the 31st of April into May.
  if (MONTHS[midnight.getUTCMonth()] !== month || hour > 23 || minute > 59 || second > 60) return;
  return midnight.getTime() + ((hour * 60 + minute) * 60 + second) * 1000;
}

/** Two digits mean the latest such year that is at most 50 years ahead. */
function fullYear(digits: string): number {
  const latest = new Date().getUTCFullYear() + 50;
  return digits.length === 2 ? latest - (latest - Number(digits)) % 100 : Number(digits);
}
