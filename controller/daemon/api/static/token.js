// The API's token: asked for when the daemon wants it, and kept in this browser.

import { byId } from "./dom.js";

const KEY = "dispatchd.token";
const dialog = byId("token-dialog");
let token = withStorage((storage) => storage.getItem(KEY));
let asking = null;

function withStorage(use) {
  try {
    return use(localStorage);
  } catch {
    return null; // The browser forbids storage, so the token lasts as long as the page.
  }
}

function keep(value) {
  token = value;
  withStorage((storage) => (value ? storage.setItem(KEY, value) : storage.removeItem(KEY)));
  byId("forget").hidden = !value;
}

export const authorization = () => (token ? { Authorization: `Bearer ${token}` } : {});

/** After a 401. Resolves to whether the operator gave a token. */
export function askForToken() {
  asking ??= new Promise((resolve) => {
    byId("token-refused").hidden = !token;
    keep(null);
    dialog.returnValue = "";
    dialog.onclose = () => {
      if (dialog.returnValue) keep(byId("token").value.trim());
      byId("token").value = "";
      asking = null;
      resolve(Boolean(token));
    };
    dialog.showModal();
  });
  return asking;
}

byId("token-close").onclick = () => dialog.close();
byId("forget").hidden = !token;
byId("forget").onclick = () => {
  keep(null);
  location.reload();
};
