// Shows one stop of the tour at a time. Without this script they all stand one below another.
(tour => {
  const stops = [...tour.querySelectorAll(".stop")];
  const placed = stops.filter(stop => stop.classList.contains("placed"));
  const markers = [...tour.querySelectorAll(".stops use")];
  const slider = tour.querySelector("input");
  const [back, forward] = tour.querySelectorAll("button");

  function show(position) {
    slider.value = position;
    const current = stops[slider.valueAsNumber];
    stops.forEach(stop => (stop.hidden = stop !== current));
    markers.forEach((marker, at) => marker.classList.toggle("current", placed[at] === current));
    slider.setAttribute("aria-valuetext", current.querySelector("h3").textContent);
  }

  slider.addEventListener("input", () => show(slider.valueAsNumber));
  back.addEventListener("click", () => show(slider.valueAsNumber - 1));
  forward.addEventListener("click", () => show(slider.valueAsNumber + 1));
  markers.forEach((marker, at) => marker.addEventListener("click", () => show(stops.indexOf(placed[at]))));
  tour.querySelector(".controls").hidden = false;
  tour.classList.add("moving");
  show(slider.valueAsNumber);
})(document.currentScript.parentElement);
