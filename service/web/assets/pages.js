// What any page may need: local times, the progress of a run, and a report's frame that fits its content.

for (const time of document.querySelectorAll("time")) {
  time.textContent = new Date(time.dateTime).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
}

for (const secret of document.querySelectorAll(".secret")) {
  // Behind a proxy, only the browser knows the service's address.
  if (secret.dataset.address) secret.value = location.origin + secret.dataset.address;
  secret.addEventListener("focus", () => secret.select());
}

async function follow(progress) {
  const label = progress.querySelector("label");
  for (let pause = 200; ; pause = Math.min(pause * 1.5, 2000)) {
    await new Promise((resolve) => setTimeout(resolve, pause));
    const answer = await fetch(progress.dataset.poll).catch(() => null);
    if (!answer || answer.status === 429 || answer.status >= 500) {
      label.textContent = "The service is not answering. Trying again…";
      continue;
    }
    const run = await answer.json();
    if (run.status !== "accepted" && run.status !== "running") return location.reload();
    const message = run.status === "accepted" ? "Waiting for its turn" : run.message || "Running";
    if (label.textContent !== message) label.textContent = message;
    progress.querySelector("progress").value = run.progress;
  }
}

const progress = document.querySelector("#progress");
if (progress) follow(progress);

function fit(frame) {
  const report = frame.contentDocument;
  if (!report || report.URL === "about:blank" || report.readyState !== "complete") return;
  document.querySelector("#drawing").hidden = true;
  const resize = () => (frame.style.height = `${report.documentElement.offsetHeight + 4}px`);
  new ResizeObserver(resize).observe(report.documentElement);
  resize();
}

for (const frame of document.querySelectorAll("iframe.report")) {
  frame.addEventListener("load", () => fit(frame));
  fit(frame);
}
