// The clusters at every threshold, as the library's merge tree has them.
//
// Node v is the cluster that the v-th highest place is in, at that place's height. A child comes
// before its parent, and a node's members are one run of `order`, with its own place last.

function clusterTree({ parent, size, start, order, maxFalse, heights }) {
  const placeOf = (node) => order[start[node] + size[node] - 1];
  const height = Float64Array.from(parent, (_, node) => heights[placeOf(node)]);
  const peak = Int32Array.from(parent.keys()); // the highest node in each
  parent.forEach((above, node) => above < 0 || (peak[above] = Math.min(peak[above], peak[node])));
  const heightAbove = (node) => (parent[node] < 0 ? -Infinity : height[parent[node]]);
  const isInside = (node, outer) =>
    outer === undefined || (node <= outer && start[node] >= start[outer] && start[node] < start[outer] + size[outer]);

  const described = (nodes) =>
    nodes
      .sort((a, b) => size[b] - size[a] || peak[a] - peak[b])
      .map((node) => ({
        node,
        members: order.subarray(start[node], start[node] + size[node]),
        minTrue: size[node] - maxFalse[node],
        peak: placeOf(peak[node]),
        lowest: height[node],
      }));

  // The clusters strictly above the threshold, within the node `outer` if there is one.
  function cut(threshold, outer) {
    const nodes = [];
    for (let node = 0; node < parent.length && height[node] > threshold; node++) {
      if ((node === outer || heightAbove(node) <= threshold) && isInside(node, outer)) nodes.push(node);
    }
    return described(nodes);
  }

  // The largest clusters, over all thresholds, with at least this share of true discoveries.
  function largest(tdp, outer) {
    const nodes = [];
    const isTaken = new Uint8Array(parent.length); // it is, or lies in, one of them
    for (let node = outer ?? parent.length - 1; node >= 0; node--) {
      if (parent[node] >= 0 && isTaken[parent[node]]) isTaken[node] = 1;
      else if (heightAbove(node) !== height[node] && isInside(node, outer)) {
        // No threshold splits equal heights.
        isTaken[node] = (size[node] - maxFalse[node]) / size[node] >= tdp;
        if (isTaken[node]) nodes.push(node);
      }
    }
    return described(nodes);
  }

  return { cut, largest };
}
