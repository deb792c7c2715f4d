package interchange

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/service/certs"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

// Form is what the body of a message holds. Deployments differ.
type Form string

// The forms of a body.
const (
	GeoNetworking Form = "geonetworking"
	BareDENM      Form = "denm"
)

const (
	defaultAddress = "topic://denm"
	defaultRepeat  = time.Minute
	maxRegionTiles = 256
)

var (
	publisherForm   = regexp.MustCompile(`^[A-Z]{2}\d{5}$`)
	countryForm     = regexp.MustCompile(`^[A-Z]{2}$`)
	publicationForm = regexp.MustCompile(`^[A-Za-z0-9.:_-]{1,128}$`)
)

// Config says which interchange to use, and as whom.
type Config struct {
	// URL is amqp[s]://[USER:PASSWORD@]HOST[:PORT][/ADDRESS]. The address
	// defaults to topic://denm.
	URL string
	// Send and Receive replace the URL's address in one direction each.
	Send, Receive string
	// TLS holds our certificate, its key, and the CA of the interchange's.
	TLS certs.Files

	// PublisherID is a country code and five digits, such as NO00000.
	PublisherID string
	// Publication follows the publisher in publicationId, by which we know our
	// own messages: edges that are to hear each other must differ in it.
	Publication string
	// Country defaults to the letters of PublisherID.
	Country string
	// Region is the quadkeys, of any zooms, whose warnings we take. Empty is all.
	Region []string
	// Body is the form that we send. The default is GeoNetworking.
	Body Form
	// Repeat is how often live warnings are sent again, for consumers that
	// were away. The default is a minute.
	Repeat time.Duration

	// Deliver gets others' messages, one at a time. While it runs, the next
	// ones wait at the interchange.
	Deliver func(Message)
	Clock   clock.Clock
	Log     *slog.Logger
}

// settings is a Config that has been checked, with its defaults filled in.
type settings struct {
	Config
	url           *url.URL
	tls           func() *tls.Config
	publicationID string
	region        []quadkey.Tile
}

func (c Config) check() (settings, error) {
	s := settings{Config: c}
	var err error
	// Neither the URL nor the parser's error is repeated: they hold the password.
	if s.url, err = url.Parse(c.URL); err != nil || s.url.Scheme != "amqp" && s.url.Scheme != "amqps" ||
		s.url.Hostname() == "" || s.url.RawQuery != "" || s.url.Fragment != "" || strings.Contains(s.url.Path, "@") {
		return s, errors.New("the URL must be amqp[s]://[USER:PASSWORD@]HOST[:PORT][/ADDRESS], with the password percent-encoded")
	}
	address := cmp.Or(strings.TrimPrefix(s.url.Path, "/"), defaultAddress)
	s.Send, s.Receive = cmp.Or(c.Send, address), cmp.Or(c.Receive, address)
	s.Clock, s.Log = clock.OrSystem(c.Clock), cmp.Or(c.Log, slog.Default()).With("interchange", s.url.Host)
	s.Body, s.Repeat = cmp.Or(c.Body, GeoNetworking), cmp.Or(c.Repeat, defaultRepeat)

	if !publisherForm.MatchString(c.PublisherID) {
		return s, fmt.Errorf("the publisher id is %q: want a country code and five digits, such as NO00000", c.PublisherID)
	}
	s.Country = cmp.Or(strings.ToUpper(c.Country), c.PublisherID[:2])
	s.publicationID = c.PublisherID + ":" + strings.TrimPrefix(c.Publication, c.PublisherID+":")
	switch {
	case !countryForm.MatchString(s.Country):
		return s, fmt.Errorf("the country is %q: want two letters, such as NO", c.Country)
	case !publicationForm.MatchString(c.Publication):
		return s, fmt.Errorf("the publication is %q: want up to 128 letters, digits and . : _ -", c.Publication)
	case s.Body != GeoNetworking && s.Body != BareDENM:
		return s, fmt.Errorf("the body form is %q: want %s or %s", c.Body, GeoNetworking, BareDENM)
	case s.Repeat < time.Second:
		return s, fmt.Errorf("the repetition interval is %v: want at least 1s", c.Repeat)
	case len(c.Region) > maxRegionTiles:
		return s, fmt.Errorf("the region has %d tiles and the limit is %d: use larger tiles", len(c.Region), maxRegionTiles)
	case s.url.Scheme == "amqp" && (c.TLS.Cert != "" || c.TLS.CA != ""):
		return s, errors.New("TLS files are given but the URL is amqp://: write amqps://")
	}
	for _, key := range c.Region {
		tile, err := quadkey.Parse(strings.TrimSpace(key))
		if err != nil {
			return s, fmt.Errorf("region: %w", err)
		}
		s.region = append(s.region, tile)
	}
	s.tls, err = c.TLS.Client(s.Log)
	return s, err
}
