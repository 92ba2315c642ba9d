// The dialog that sets an override. It asks what the override would cost before it lets the operator confirm.

import { command, oneAtATime } from "./api.js";
import { HOUR, instant, stamp } from "./calendar.js";
import { byId, html, show } from "./dom.js";
import { KINDS, describe, describeSpan } from "./kinds.js";
import { clamp, exact, money, roundStep, unitName } from "./numbers.js";
import { deviceOf } from "./site.js";

const TYPING_MS = 350;
const [dialog, form, confirm] = ["override-dialog", "override-form", "confirm"].map(byId);
const inputs = form.elements;

export class OverrideForm {
  /** `onSet` gets what was set, in words. */
  constructor(state, onSet) {
    Object.assign(this, { state, onSet, version: 0 });
    this.quote = oneAtATime(() => this.askForCost());
    form.oninput = ({ target }) => this.edited(target.name);
    form.onsubmit = (event) => {
      event.preventDefault();
      this.submit();
    };
    byId("override-close").onclick = () => dialog.close();
  }

  open(name) {
    const { site, now } = this.state;
    this.kind = KINDS[name];
    this.id = `${name}-${Math.random().toString(36).slice(2, 6)}`;
    form.reset();
    show(byId("override-title"), this.kind.label);
    show(byId("override-help"), this.kind.help);
    show(byId("key-label"), name === "other" ? "Power or level" : "Device");
    const option = (key) => html("option", { value: key }, name === "other" ? key : deviceOf(key));
    inputs.key.replaceChildren(...this.kind.keys(site).map(option));
    inputs.hours.value = this.kind.hours ?? "1";
    inputs.from.value = site.calendar.local(site.calendar.floor(now + HOUR, HOUR));
    dialog.showModal();
    this.edited("key", 0);
  }

  edited(name, delay = TYPING_MS) {
    if (name === "note") return;
    if (name === "key" || name === "direction") this.suggest();
    if (name === "slider") inputs.amount.value = inputs.slider.value;
    if (name === "amount") inputs.slider.value = inputs.amount.value;
    this.showFields();
    if (name === "hours" && inputs.hours.value === "until" && !inputs.until.value) {
      const { calendar } = this.state.site;
      inputs.until.value = calendar.local(calendar.floor((this.start() || this.state.now) + 3 * HOUR, HOUR));
    }
    this.version++;
    this.say("soft", "Working out the cost…");
    confirm.disabled = true;
    clearTimeout(this.typing);
    this.typing = setTimeout(this.quote, delay);
  }

  /** Values that suit the chosen device. */
  suggest() {
    const { site } = this.state;
    const key = inputs.key.value;
    const [range, unit] = [site.boundable[key], unitName(site.unit(key))];
    show(byId("range"), `It can be from ${exact(range.min)} to ${exact(range.max)} ${unit}`.trim(), ".");
    if (this.kind.by) inputs.by.value = site.calendar.local(this.kind.by(this.state, key));
    if (!this.kind.amount) return;
    const { min, max, value } = this.kind.amount(range, inputs.direction.value);
    const step = roundStep((max - min || 1) / 200);
    Object.assign(inputs.slider, { min, max, step });
    Object.assign(inputs.amount, { min, max });
    inputs.amount.value = inputs.slider.value = clamp(
      Number((Math.round(value / step) * step).toPrecision(8)),
      min,
      max,
    );
    show(byId("amount-label"), `${this.kind.amountLabel}, in ${unit}`);
  }

  /** What is hidden is also disabled, so that it is not validated. */
  showFields() {
    for (const field of form.querySelectorAll("[data-field]")) {
      field.hidden = !["key", ...this.kind.fields].includes(field.dataset.field);
      for (const input of field.querySelectorAll("input")) input.disabled = field.hidden;
    }
    inputs.from.hidden = inputs.from.disabled ||= inputs.start.value !== "later";
    inputs.until.hidden = inputs.until.disabled ||= inputs.hours.value !== "until";
  }

  /** Null for now. */
  start() {
    const input = [inputs.by, inputs.from].find((each) => !each.disabled);
    return input?.value ? this.state.site.calendar.parse(input.value) : null;
  }

  /** The request's body, or null while the form lacks something. */
  body() {
    const { site, now } = this.state;
    const [amount, min, max] = [inputs.amount, inputs.min, inputs.max].map(({ value }) =>
      value === "" ? null : Number(value),
    );
    const bounds = form.checkValidity() && this.kind.bounds({ amount, min, max, direction: inputs.direction.value });
    if (!bounds) return null;
    let from = this.start();
    let until = inputs.until.disabled
      ? (from ?? now) + inputs.hours.value * HOUR
      : site.calendar.parse(inputs.until.value);
    // A car may leave at its time, and then has no level to keep. So its target holds through the interval before.
    if (!this.kind.fields.includes("span")) [from, until] = [from - site.calendar.interval, from];
    return {
      key: inputs.key.value,
      ...bounds,
      ...(from && { from: stamp(from) }),
      until: stamp(until),
      note: inputs.note.value.trim(),
    };
  }

  say(tone, ...content) {
    byId("quote").className = tone;
    show(byId("quote"), content);
  }

  async askForCost() {
    if (!dialog.open) return;
    const [version, body] = [this.version, this.body()];
    if (!body)
      return this.say(
        "soft",
        form.querySelector("input:invalid")?.validationMessage ?? "Give a bound, to see its cost.",
      );
    const answer = await command("POST", `overrides/${this.id}/cost`, body).catch((error) => error);
    if (version !== this.version) return;
    if (answer instanceof Error) {
      // A grid operator's limit must be obeyed even if it cannot be priced. Only a fault in the override bars it.
      confirm.disabled = answer.status === 400 || answer.message.startsWith(`override ${this.id}`);
      return this.say(confirm.disabled ? "bad" : "warn", !confirm.disabled && "The cost is unknown. ", answer.message);
    }
    confirm.disabled = false;
    const { site, now } = this.state;
    const size = money(Math.abs(answer.cost), site.currency);
    this.say(
      answer.met ? "" : "warn",
      html(
        "b",
        {},
        Math.abs(answer.cost) < 0.005
          ? "Costs nothing more"
          : answer.cost > 0
            ? `Costs ${size} more`
            : `Costs ${size} less`,
      ),
      html(
        "p",
        {},
        `${describe(site, body)} ${describeSpan(this.state, body)}. The cost is counted to ${site.calendar.brief(instant(answer.until), now)}.`,
      ),
      !answer.met && html("p", {}, "It cannot be met in full, and would be followed as nearly as possible."),
    );
  }

  async submit() {
    const body = this.body();
    if (!body || confirm.disabled) return;
    confirm.disabled = true;
    try {
      await command("PUT", `overrides/${this.id}`, body);
      dialog.close();
      this.onSet(describe(this.state.site, body));
    } catch (error) {
      this.say("bad", error.status ? "It was not set. " : "It may not have been set. ", error.message);
      confirm.disabled = false;
    }
  }
}
