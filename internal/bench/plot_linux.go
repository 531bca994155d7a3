package main

import (
	"bytes"
	"fmt"
	"html"
	"math"
	"slices"
)

// draw plots each row's ratios on a logarithmic axis: a dot for the median, a bar for the range, and a tick for the target.
func draw(rows []row) []byte {
	const left, width, top, step = 450.0, 400.0, 40, 24
	x := func(ratio float64) float64 { return left + width*math.Log10(min(max(ratio, 0.1), 10)/0.1)/2 }
	var b bytes.Buffer
	put := func(format string, args ...any) { fmt.Fprintf(&b, format+"\n", args...) }
	bottom := top + step*len(rows)
	put(`<svg xmlns="http://www.w3.org/2000/svg" width="880" height="%d" font-family="sans-serif" font-size="12">`, bottom+30)
	put(`<rect width="100%%" height="100%%" fill="white"/><text x="10" y="20" font-weight="bold">Processor time, ours ÷ theirs. Dot: median. Bar: range. Red: target.</text>`)
	for _, ratio := range []float64{0.1, 0.2, 0.5, 1, 2, 5, 10} {
		put(`<path d="M%.1f %dV%d" stroke="%s"/><text x="%[1]f" y="%[5]d" text-anchor="middle">%g</text>`, x(ratio), top, bottom, map[bool]string{true: "#555", false: "#ddd"}[ratio == 1], bottom+18, ratio)
	}
	for i, r := range rows {
		y, ratios := top+step*i+step/2, r.ratios()
		put(`<text x="10" y="%d">%s</text>`, y+4, html.EscapeString(fmt.Sprintf("%s, %s; against %s", r.work, r.arrivals, r.peer)))
		put(`<path d="M%.1f %dH%.1f" stroke="#8bd" stroke-width="5"/><circle cx="%.1f" cy="%[2]d" r="4" fill="#147"/>`, x(slices.Min(ratios)), y, x(slices.Max(ratios)), x(median(ratios)))
		if r.target != 0 {
			put(`<path d="M%.1f %dv16" stroke="#c22" stroke-width="2"/>`, x(r.target), y-8)
		}
	}
	put(`</svg>`)
	return b.Bytes()
}
