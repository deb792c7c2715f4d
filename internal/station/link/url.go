package link

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

var errForm = errors.New("want ocb://INTERFACE?channel=180, eth://INTERFACE or udp://HOST:PORT?listen=ADDR")

// parseURL checks all that can be checked without the device.
func parseURL(text string) (open func() (port, error), err error) {
	// Not url.Parse: an interface's name need not be a valid host.
	scheme, rest, _ := strings.Cut(strings.TrimSpace(text), "://")
	host, rawQuery, _ := strings.Cut(rest, "?")
	if host = strings.TrimSuffix(host, "/"); host == "" {
		return nil, errForm
	}
	query, err := url.ParseQuery(rawQuery)
	if err != nil {
		return nil, err
	}
	switch strings.ToLower(scheme) {
	case "eth":
		return func() (port, error) { return openEthernet(host) }, checkOptions(query)
	case "ocb":
		config, err := parseOCB(host, query)
		return func() (port, error) { return openOCB(config) }, err
	case "udp":
		config, err := parseUDP(host, query)
		return func() (port, error) { return openUDP(config) }, err
	}
	return nil, errForm
}

func checkOptions(query url.Values, known ...string) error {
	for _, name := range slices.Sorted(maps.Keys(query)) {
		switch {
		case len(known) == 0:
			return fmt.Errorf("unknown option %q: this kind of radio has none", name)
		case !slices.Contains(known, name):
			return fmt.Errorf("unknown option %q: known are %s", name, strings.Join(known, ", "))
		case len(query[name]) > 1:
			return fmt.Errorf("option %q is given twice", name)
		}
	}
	return nil
}

type ocbConfig struct {
	name      string
	megahertz uint32
	monitor   bool
	power     *int // dBm; nil leaves it to the driver
}

func parseOCB(name string, query url.Values) (ocbConfig, error) {
	config := ocbConfig{name: name}
	if err := checkOptions(query, "channel", "power", "monitor"); err != nil {
		return config, err
	}
	switch monitor := query.Get("monitor"); monitor {
	case "", "on":
		config.monitor = true
	case "off":
	default:
		return config, fmt.Errorf("monitor %q: want on or off", monitor)
	}
	channel := 180
	if query.Has("channel") {
		var err error
		if channel, err = strconv.Atoi(query.Get("channel")); err != nil || channel < 172 || channel > 184 || channel%2 != 0 {
			return config, fmt.Errorf("channel %q: want an even number from 172 to 184; 180 is the control channel, 5900 MHz", query.Get("channel"))
		}
	}
	config.megahertz = uint32(5000 + 5*channel)
	if query.Has("power") {
		power, err := strconv.Atoi(query.Get("power"))
		if err != nil || power < 0 || power > 33 {
			return config, fmt.Errorf("power %q: want whole dBm from 0 to 33", query.Get("power"))
		}
		config.power = &power
	}
	return config, nil
}

type udpConfig struct {
	peer, listen, device string
	bare                 bool
	own                  Address
}

func parseUDP(peer string, query url.Values) (udpConfig, error) {
	config := udpConfig{peer: peer, listen: query.Get("listen"), device: query.Get("interface"), own: RandomAddress()}
	if err := checkOptions(query, "listen", "header", "interface", "mac"); err != nil {
		return config, err
	}
	host, port, err := net.SplitHostPort(peer)
	if number, _ := strconv.Atoi(port); err != nil || host == "" || number < 1 || number > 65535 {
		return config, fmt.Errorf("%q: want HOST:PORT, with a port from 1 to 65535", peer)
	}
	if _, _, err := net.SplitHostPort(config.listen); query.Has("listen") && err != nil {
		return config, fmt.Errorf("listen %q: want HOST:PORT or :PORT", config.listen)
	}
	switch header := query.Get("header"); header {
	case "", "ethernet":
	case "none":
		config.bare = true
	default:
		return config, fmt.Errorf("header %q: want ethernet or none", header)
	}
	if query.Has("mac") {
		mac, err := net.ParseMAC(query.Get("mac"))
		if err != nil || len(mac) != len(config.own) || mac[0]&1 != 0 {
			return config, fmt.Errorf("mac %q: want a unicast address such as 02:00:00:00:00:01", query.Get("mac"))
		}
		config.own = Address(mac)
	}
	return config, nil
}

// findInterface fails with the names that there are.
func findInterface(name string) (*net.Interface, error) {
	all, err := net.Interfaces()
	if err != nil {
		return nil, err
	}
	var names []string
	for _, device := range all {
		if device.Name == name {
			return &device, nil
		}
		names = append(names, device.Name)
	}
	return nil, fmt.Errorf("there is no interface %q, only %s; a container needs the host's network to see the host's", name, strings.Join(names, ", "))
}
