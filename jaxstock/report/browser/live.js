// Follows `jaxstock watch`. A page from file:// may not fetch a file, but it may load one as a script.
"use strict";

(({ nonce, dataset }) => {
  const note = document.getElementById("live");
  const details = [...document.querySelectorAll("details")];
  const key = `jaxstock ${location.pathname}`;
  const nameOf = (element) => `${element.parentNode.id} ${element.firstElementChild.textContent}`;
  let connected = false;

  function remembered(action) {
    try {
      action();
    } catch {
      // Some browsers give a local file no storage, and the tables then open as they first did.
    }
  }

  function reload() {
    remembered(() => sessionStorage.setItem(key, JSON.stringify(details.map((d) => [nameOf(d), d.open]))));
    location.reload();
  }

  function ask() {
    const script = Object.assign(document.createElement("script"), { nonce, src: `${dataset.file}?${Date.now()}` });
    script.onload = script.onerror = () => {
      const state = window.jaxstockWatch;
      window.jaxstockWatch = undefined;
      script.remove();
      // The file goes when the watch ends, and leaves a page that no longer asks.
      if (state ? state.edition !== nonce : connected) return reload();
      connected = Boolean(state);
      note.textContent = !state ? "" : state.busy ? "Refitting: this page is out of date" : "Watching for changes";
      note.className = state?.busy ? "warn" : "";
      if (state) setTimeout(ask, 200);
    };
    document.head.append(script);
  }

  remembered(() => {
    const open = new Map(JSON.parse(sessionStorage.getItem(key)));
    for (const element of details) element.open = open.get(nameOf(element)) ?? element.open;
  });
  addEventListener("DOMContentLoaded", ask);
})(document.currentScript);
