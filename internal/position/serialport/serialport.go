// Package serialport opens the serial lines that a vehicle's devices hang on,
// from the address that a user gives for one.
package serialport

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"

	"go.bug.st/serial"
)

const dialTimeout = 5 * time.Second

var deviceName = regexp.MustCompile(`(?i)^(tcp://|(\\\\\.\\)?COM\d+(\?|$)|/dev/(tty|cu\.|serial|rfcomm|gps|gnss|pts/))|\?baud=`)

// Port is a serial device, or one that is bridged to TCP as Wi-Fi adapters are.
type Port struct {
	name  string
	tcp   bool
	rates []int // in baud; the first is in use
}

// IsAddress reports whether name stands for a port rather than a file, even
// while the device is unplugged.
func IsAddress(name string) bool {
	if deviceName.MatchString(name) {
		return true
	}
	info, err := os.Stat(name)
	return err == nil && info.Mode()&os.ModeCharDevice != 0
}

// Parse reads DEVICE, DEVICE?baud=N or tcp://HOST:PORT. Where the address gives
// no baud rate, the port tries the usual ones, of which there must be one.
func Parse(address string, usual ...int) (*Port, error) {
	if hostPort, ok := strings.CutPrefix(address, "tcp://"); ok {
		if _, _, err := net.SplitHostPort(hostPort); err != nil {
			return nil, fmt.Errorf("%q: write it as tcp://HOST:PORT", address)
		}
		return &Port{name: hostPort, tcp: true, rates: usual}, nil
	}
	name, option, hasOption := strings.Cut(address, "?")
	rate, err := strconv.Atoi(strings.TrimPrefix(option, "baud="))
	switch {
	case name == "" || hasOption && (err != nil || rate <= 0):
		return nil, fmt.Errorf("%q: write it as DEVICE, DEVICE?baud=9600 or tcp://HOST:PORT", address)
	case hasOption:
		usual = []int{rate}
	}
	return &Port{name: name, rates: usual}, nil
}

// String names the port and its present baud rate.
func (p *Port) String() string {
	if p.tcp {
		return "tcp://" + p.name
	}
	return fmt.Sprintf("%s?baud=%d", p.name, p.rates[0])
}

// NextRate makes the next Open try another baud rate, if there is a choice.
func (p *Port) NextRate() { p.rates = append(p.rates[1:len(p.rates):len(p.rates)], p.rates[0]) }

// Open opens the line with 8 data bits, no parity and one stop bit. Closing it
// ends a Read that waits.
func (p *Port) Open(ctx context.Context) (io.ReadWriteCloser, error) {
	if p.tcp {
		return (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, "tcp", p.name)
	}
	line, err := serial.Open(p.name, &serial.Mode{BaudRate: p.rates[0]})
	if err == nil {
		return line, nil
	}
	advice := ""
	if fault := new(serial.PortError); errors.As(err, &fault) {
		switch fault.Code() {
		case serial.PermissionDenied:
			advice = " (join the group that owns it, usually dialout)"
		case serial.PortBusy:
			advice = " (stop the program that holds it, often gpsd or ModemManager)"
		}
	}
	return nil, fmt.Errorf("opening %s: %w%s", p.name, err, advice)
}
