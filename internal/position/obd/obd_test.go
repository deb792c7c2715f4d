package obd

import (
	"bufio"
	"fmt"
	"log/slog"
	"math"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/test/testenv"
)

func TestParseSpeed(t *testing.T) {
	for reply, kmh := range map[string]float64{
		"41 0D 32 \r\r": 50, "410D00\r": 0, "010D\r41 0D FF\r\n\r\n": 255, "SEARCHING...\r41 0d 0a\r41 0D 0B\r": 10,
		"BUS INIT: ...OK\r41 0D 41\r": 65, "7E8 03 41 0D 32\r": 50, "18 DA F1 10 03 41 0D 32": 50, "48 6B 10 41 0D 32 43\r": 50,
		"41 0D\x00 32 00 00 00 00\r": 50, "7F 01 12\r41 0D 32\r": 50,
	} {
		if got, err := parseSpeed(reply); err != nil || got != kmh/3.6 {
			t.Errorf("%q gives %v, %v", reply, got, err)
		}
	}
	for reply, cause := range map[string]string{
		"NO DATA\r\r": "ignition", "010D\rSEARCHING...\rUNABLE TO CONNECT\r": "UNABLE TO CONNECT", "?\r": "?", "STOPPED\r": "STOPPED",
		"BUS INIT: ...ERROR\r": "ERROR", "CAN ERROR\r": "CAN ERROR", "41 0D 32 <DATA ERROR\r": "DATA ERROR", "41 0D\r": "41 0D",
		"41 0C 41 0D\r": "41 0C", "\r": "nothing", "LV RESET\r": "restarted",
	} {
		if got, err := parseSpeed(reply); err == nil || !math.IsNaN(got) || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q gives %v, %v", reply, got, err)
		}
	}
}

// watched is a virtual clock that tells when the adapter has set a timer.
type watched struct {
	*clock.Virtual
	set chan time.Duration
}

func (w watched) AfterFunc(d time.Duration, f func()) clock.Timer {
	defer func() { w.set <- d }()
	return w.Virtual.AfterFunc(d, f)
}

// pass waits for a timer of d, and lets it run out. It tells the adapter's
// timers apart by their lengths, so no two of those may be equal.
func (w watched) pass(d time.Duration) {
	for <-w.set != d {
		continue
	}
	w.Advance(d)
}

func TestDialogueOnATerminal(t *testing.T) {
	device, path := testenv.Terminal(t)
	_ = device.SetDeadline(time.Now().Add(time.Minute))
	c := watched{clock.NewVirtual(time.Time{}), make(chan time.Duration, 1000)}
	adapter, err := New(path, c, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	speeds := make(chan float64, 100)
	var running sync.WaitGroup
	running.Go(func() { adapter.Run(t.Context(), func(speed float64) { speeds <- speed }) })
	t.Cleanup(running.Wait)

	commands := bufio.NewReader(device)
	answer := func(command, reply string) {
		t.Helper()
		if got, err := commands.ReadString('\r'); got != command+"\r" {
			t.Fatalf("the adapter got %q, %v; want %s", got, err, command)
		}
		fmt.Fprint(device, reply)
	}
	expect := func(kmh string) {
		t.Helper()
		if got := fmt.Sprintf("%.0f", <-speeds*3.6); got != kmh {
			t.Fatalf("%s km/h, want %s", got, kmh)
		}
	}
	setUp := func() {
		t.Helper()
		answer("ATZ", "ATZ\r\r\rELM327 v1.5\r\r>")
		answer("ATE0", "ATE0\rOK\r\r>")
		answer("ATH0", "?\r\r>")
		answer("ATSP0", "OK\r\r>")
	}

	answer("ATZ", "STOPPED\r\r>")
	setUp()
	answer("010D", "SEARCHING...\r")
	c.pass(speedLifetime)
	expect("NaN")
	fmt.Fprint(device, "41 0D 32 \r\r>")
	expect("50")
	for _, step := range [][2]string{{"NO DATA\r\r>", "NaN"}, {"010D\r41 0D 00 \r\r>", "0"}, {"LV RESET\r\r>", "NaN"}} {
		c.pass(pollEvery)
		answer("010D", step[0])
		expect(step[1])
	}

	c.pass(reopenAfter)
	answer("ATZ", "") // as at the wrong baud rate
	c.pass(commandTimeout)
	expect("NaN")
	c.pass(reopenAfter)
	setUp()
	answer("010D", "410D78\r\r>")
	expect("120")
}

func FuzzReply(f *testing.F) {
	f.Add("010D\rSEARCHING...\r7E8 03 41 0D 32 \r\r")
	f.Add("BUS INIT: ...ERROR\rERR94")
	f.Fuzz(func(t *testing.T, reply string) {
		speed, err := parseSpeed(reply)
		if err != nil {
			if !math.IsNaN(speed) {
				t.Fatalf("%v with %v", speed, err)
			}
			return
		}
		if again, err := parseSpeed(fmt.Sprintf("41 0D %02X", int(math.Round(speed*3.6)))); again != speed {
			t.Fatalf("%v reads back as %v, %v", speed, again, err)
		}
	})
}
