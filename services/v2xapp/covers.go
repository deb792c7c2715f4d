package v2xapp

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/tilecast/tilecast/internal/service/web"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

const (
	// geoserviceTimeout is how long an answer waits for the geoservice. The warning has left by then.
	geoserviceTimeout = 50 * time.Millisecond
	// To list more than longList topics takes a core for milliseconds, which the
	// broker in an edge needs for the vehicles. So they get a head start on the caller.
	longList, headStart = 5000, 20 * time.Millisecond
	// The most topics that are listed one by one: for one event, for each of a
	// list, and on stack/data, where the area already says it all.
	maxTopics, maxListedTopics, maxRequestTopics = 100_000, 1000, 64
	maxGeoserviceAnswer                          = 8 << 20
)

var errTooManyTopics = errors.New("too many topics")

// scratches hold the geoservice's answers, which can be megabytes.
var scratches = sync.Pool{New: func() any { return new(bytes.Buffer) }}

// covers finds the topics of an area.
type covers struct {
	app *app
	// client is nil without a geoservice.
	client   *web.Client
	complain rate.Sometimes
}

func newCovers(cfg Config, a *app) (*covers, error) {
	secure, err := cfg.TLS.Client(a.log)
	if err != nil {
		return nil, err
	}
	c := &covers{app: a, complain: rate.Sometimes{Interval: 10 * time.Second}}
	if cfg.Geoservice != "" {
		if c.client, err = web.NewClient(cfg.Geoservice, secure); err != nil {
			return nil, fmt.Errorf("--geoservice: %w", err)
		}
	}
	return c, nil
}

func (c *covers) close() {
	if c.client != nil {
		c.client.Close()
	}
}

// topics returns a report's topics as a JSON array: the geoservice's, or else its own.
// The array may lie in scratch.
func (c *covers) topics(r *report, zoom int, scratch *bytes.Buffer) json.RawMessage {
	if r.request.Topics == nil {
		if _, short := r.region.CoverAtMost(zoom, longList); !short {
			time.Sleep(headStart)
		}
	}
	if c.client != nil {
		topics, err := c.ask(r, zoom, scratch)
		if err == nil {
			return topics
		}
		if !errors.Is(err, errTooManyTopics) {
			c.app.metrics.fallbacks.Inc()
			c.complain.Do(func() { c.app.log.Warn("no answer from the geoservice; computing covers here", "error", err) })
		}
	}
	topics, _ := json.Marshal(listTopics(r.region, zoom, maxTopics))
	return topics
}

func (c *covers) ask(r *report, zoom int, scratch *bytes.Buffer) (json.RawMessage, error) {
	switch status, err := c.client.Ask(question(r, zoom), scratch); {
	case err != nil:
		return nil, err
	case status == http.StatusUnprocessableEntity:
		return nil, errTooManyTopics
	case status != http.StatusOK:
		return nil, fmt.Errorf("it answered %d %s", status, http.StatusText(status))
	}
	body := scratch.Bytes()
	if list, ok := plainTopics(body); ok {
		return list, nil
	}
	var answer struct{ Topics json.RawMessage }
	if json.Unmarshal(body, &answer) != nil || !bytes.HasPrefix(answer.Topics, []byte("[")) {
		return nil, errors.New("its answer has no list of topics")
	}
	return answer.Topics, nil
}

// question takes the cheaper route where the area is the circle of a relevance distance.
func question(r *report, zoom int) web.Question {
	q := web.Question{Event: r.request.GetId(), Deadline: time.Now().Add(geoserviceTimeout), MaxAnswer: maxGeoserviceAnswer}
	at, class := r.area.Center, geo.RelevanceDistanceFor(r.area.A)
	if r.area.Shape == geo.Circle && class < geo.Over10km && r.area.A == class.Radius(0) {
		q.Path = fmt.Sprintf("/geoservice/%v/%v/%d?zoom=%d", at.Latitude, at.Longitude, class, zoom)
	} else {
		q.Path, q.Body = "/v1/cover", fmt.Appendf(nil, `{"latitude":%v,"longitude":%v,"zoom":%d,"area":%s}`, at.Latitude, at.Longitude, zoom, r.areaJSON)
	}
	return q
}

// plainTopics returns the list of an answer that is written as our geoservice
// writes it. encoding/json would spend 10 ms on the cover of a 10 km warning,
// while that warning is still being written to the vehicles.
func plainTopics(body []byte) (json.RawMessage, bool) {
	list, opened := bytes.CutPrefix(body, []byte(`{"topics":`))
	list, closed := bytes.CutSuffix(list, []byte("}\n"))
	if !opened || !closed {
		return nil, false
	}
	for rest, before := list, byte('['); len(rest) > 2 && rest[0] == before && rest[1] == '"'; before = ',' {
		end := 2
		for end < len(rest) && inTopic[rest[end]] {
			end++
		}
		if end == len(rest) || rest[end] != '"' {
			break
		}
		if rest = rest[end+1:]; string(rest) == "]" {
			return list, true
		}
	}
	return nil, false
}

var inTopic = [256]bool{'d': true, 'e': true, 'n': true, 'm': true, '/': true, '0': true, '1': true, '2': true, '3': true}

// listTopics returns a region's topics at a zoom. Past limit it returns the
// compact cover, of as deep a zoom as fits.
func listTopics(region *quadkey.Region, zoom, limit int) []string {
	if cover, ok := region.CoverAtMost(zoom, limit); ok {
		return cover.Topics()
	}
	for ; ; zoom-- {
		if tiles, ok := region.CompactAtMost(zoom, limit); ok || zoom == quadkey.MinZoom {
			return quadkey.Topics(tiles)
		}
	}
}
