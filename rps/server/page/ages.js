// Says how old the copies are that a note mentions.

const MOMENT = /\d{4}-\d\d-\d\d \d\d:\d\d:\d\d UTC/g;
const UNITS = [["day", 86400], ["hour", 3600], ["minute", 60]];

export function withAges(text) {
  return text.replace(MOMENT, (moment) => `${moment} (${age(moment)})`);
}

function age(moment) {
  const seconds = (Date.now() - Date.parse(moment.replace(" UTC", "Z").replace(" ", "T"))) / 1000;
  const [unit, size] = UNITS.find(([, length]) => seconds >= length) ?? [];
  return unit ? new Intl.RelativeTimeFormat("en").format(-Math.floor(seconds / size), unit) : "less than a minute ago";
}
