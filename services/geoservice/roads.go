package geoservice

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"net/http"
	"slices"
	"strings"

	"github.com/gin-gonic/gin"
	"github.com/paulmach/orb"
	"github.com/paulmach/orb/geojson"
	"github.com/paulmach/orb/simplify"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/tilecast/tilecast/internal/host/textfile"
	"github.com/tilecast/tilecast/internal/roads"
	"github.com/tilecast/tilecast/internal/service/web"
	"github.com/tilecast/tilecast/pkg/geo"
)

const defaultApproachMetres, maxApproachMetres = 1000, 10_000

// traceTolerance is how many metres a trace may stray from the centre line.
const traceTolerance = 1

// roadRoutes answers the questions about roads.
type roadRoutes struct {
	roads *roadMap // nil without one
	// approaches and stretches count by outcome.
	approaches, stretches *prometheus.CounterVec
}

func newRoadRoutes(m *roadMap, registry prometheus.Registerer) *roadRoutes {
	counter := func(name, help string, outcomes ...string) *prometheus.CounterVec {
		c := prometheus.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, []string{"outcome"})
		for _, outcome := range append(outcomes, "invalid") {
			c.WithLabelValues(outcome)
		}
		registry.MustRegister(c)
		return c
	}
	return &roadRoutes{
		roads:      m,
		approaches: counter("tilecast_geoservice_approaches_total", "Requests for approaches, by outcome.", "matched", "no_road", "ambiguous"),
		stretches:  counter("tilecast_geoservice_stretches_total", "Requests for a stretch, by outcome.", "found", "none"),
	}
}

// withGraph answers for a route until there is a graph.
func (r *roadRoutes) withGraph(route func(*gin.Context, *roads.Graph)) gin.HandlerFunc {
	return func(c *gin.Context) {
		if r.roads == nil {
			web.Problem(c, http.StatusNotImplemented, "this geoservice has no roads: start it with --roads FILE")
		} else if fault := r.roads.fault.Load(); fault != nil {
			web.Problem(c, http.StatusNotImplemented, "this geoservice has no roads: %v", *fault)
		} else if err := r.roads.ready(c); err != nil {
			web.Problem(c, http.StatusServiceUnavailable, "%v", err)
		} else {
			route(c, r.roads.graph.Load())
		}
	}
}

type position struct {
	Latitude  float64 `json:"latitude"`
	Longitude float64 `json:"longitude"`
}

type approachesAnswer struct {
	Match            string       `json:"match"`
	Detail           string       `json:"detail,omitempty"`
	Road             *matchedRoad `json:"road,omitempty"`
	RoadType         *int         `json:"roadType,omitempty"`
	TrafficDirection string       `json:"trafficDirection,omitempty"`
	Traces           [][]position `json:"traces"`
}

type matchedRoad struct {
	roadProperties
	position
	Way     int64   `json:"way"`
	Offset  float64 `json:"offset"`
	Heading float64 `json:"heading"`
}

func (r *roadRoutes) postApproaches(c *gin.Context, g *roads.Graph) {
	var place roads.Place
	metres := float64(defaultApproachMetres)
	if !readBody(c, r.approaches, func(fields map[string]json.RawMessage) (err error) {
		if place, err = readPlace(fields, "distance"); err == nil && fields["distance"] != nil {
			metres, err = readNumber(fields, "distance", "metres", 1, maxApproachMetres)
		}
		return err
	}) {
		return
	}
	answer, outcome := approachesAnswer{Traces: [][]position{}}, "matched"
	switch m, err := g.Match(place); {
	case errors.Is(err, roads.ErrAmbiguous):
		answer.Match, answer.Detail, outcome = "ambiguous", err.Error(), "ambiguous"
	case err != nil:
		answer.Match, answer.Detail, outcome = "noRoad", err.Error(), "no_road"
	default:
		answer.Match, answer.RoadType, answer.TrafficDirection = "road", new(roadType(m)), "upstreamTraffic"
		if m.BothDirections {
			answer.TrafficDirection = "allTrafficDirections"
		}
		answer.Road = &matchedRoad{
			propertiesOf(&m.Road), position(m.Position), int64(m.Way), math.Round(10*m.Offset) / 10, math.Mod(math.Round(10*m.Heading), 3600) / 10,
		}
		for _, trace := range g.Approaches(m, metres) {
			answer.Traces = append(answer.Traces, simplified(trace))
		}
	}
	r.approaches.WithLabelValues(outcome).Inc()
	c.JSON(http.StatusOK, answer)
}

// simplified returns the points of a trace that keep it within traceTolerance.
// A warning waits while each is written and read as JSON, twice.
func simplified(trace []geo.Position) (points []position) {
	east, north := geo.MetresPerDegree(trace[0].Latitude)
	flat := make(orb.LineString, len(trace))
	for i, p := range trace {
		flat[i] = orb.Point{east * math.Remainder(p.Longitude-trace[0].Longitude, 360), north * p.Latitude}
	}
	kept := simplify.DouglasPeucker(traceTolerance).LineString(flat.Clone())
	for i, p := range flat {
		if len(points) < len(kept) && p == kept[len(points)] {
			points = append(points, position(trace[i]))
		}
	}
	return points
}

// roadType returns ETSI's RoadType.
func roadType(m *roads.Match) (n int) {
	const withSeparation, nonUrban = 1, 2
	if m.Separated {
		n += withSeparation
	}
	if !m.Road.Urban {
		n += nonUrban
	}
	return n
}

func (r *roadRoutes) postStretch(c *gin.Context, g *roads.Graph) {
	var from, to roads.Place
	if !readBody(c, r.stretches, func(fields map[string]json.RawMessage) (err error) {
		if err = onlyFields(fields, "from", "to"); err != nil {
			return err
		}
		if from, err = readEnd(fields, "from"); err == nil {
			to, err = readEnd(fields, "to")
		}
		return err
	}) {
		return
	}
	line, err := g.Stretch(from, to)
	if err != nil {
		r.stretches.WithLabelValues("none").Inc()
		web.Problem(c, http.StatusUnprocessableEntity, "%v", err)
		return
	}
	r.stretches.WithLabelValues("found").Inc()
	c.JSON(http.StatusOK, geojson.NewGeometry(lineString(line)))
}

func lineString(line []geo.Position) orb.LineString {
	points := make(orb.LineString, len(line))
	for i, p := range line {
		points[i] = orb.Point{p.Longitude, p.Latitude}
	}
	return points
}

// readBody gives a request's fields to read. On failure it has answered and counted the request.
func readBody(c *gin.Context, outcomes *prometheus.CounterVec, read func(map[string]json.RawMessage) error) bool {
	fields, ok := web.Fields(c)
	if ok {
		err := read(fields)
		if err == nil {
			return true
		}
		web.Problem(c, http.StatusBadRequest, "%v", err)
	}
	outcomes.WithLabelValues("invalid").Inc()
	return false
}

func onlyFields(fields map[string]json.RawMessage, known ...string) error {
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		if !slices.Contains(known, name) {
			return fmt.Errorf("unknown field %s: want %s", textfile.Quote(name), strings.Join(known, ", "))
		}
	}
	return nil
}

// readPlace reads latitude, longitude and heading, and allows the other fields that it is given.
func readPlace(fields map[string]json.RawMessage, others ...string) (place roads.Place, err error) {
	if err := onlyFields(fields, append([]string{"latitude", "longitude", "heading"}, others...)...); err != nil {
		return place, err
	}
	for _, name := range []string{"latitude", "longitude"} {
		if fields[name] == nil {
			return place, fmt.Errorf("%s is missing: want degrees", name)
		}
	}
	if place.Position, err = geo.ParsePosition(web.Text(fields["latitude"]), web.Text(fields["longitude"])); err != nil {
		return place, err
	}
	if heading := fields["heading"]; heading != nil && string(heading) != "null" {
		place.Heading = new(float64)
		*place.Heading, err = readNumber(fields, "heading", "degrees", 0, 360)
	}
	return place, err
}

func readEnd(fields map[string]json.RawMessage, name string) (roads.Place, error) {
	var end map[string]json.RawMessage
	if json.Unmarshal(fields[name], &end) != nil {
		return roads.Place{}, fmt.Errorf(`%s: want {"latitude":…,"longitude":…}, with a heading if it is known`, name)
	}
	place, err := readPlace(end)
	if err != nil {
		return place, fmt.Errorf("%s: %w", name, err)
	}
	return place, nil
}

func readNumber(fields map[string]json.RawMessage, name, unit string, least, most float64) (float64, error) {
	text := web.Text(fields[name])
	n, err := textfile.ParseDecimal(text)
	if err != nil || n < least || n > most {
		return 0, fmt.Errorf("%s is %s: want %s from %g to %g", name, textfile.Quote(text), unit, least, most)
	}
	return n, nil
}
