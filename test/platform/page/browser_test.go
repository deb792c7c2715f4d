//go:build platform

// Package page tests the live map and the driver's view in Chromium.
package page

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

// embedLibraries makes sure that the binary which the rig builds needs no CDN.
func embedLibraries(t testing.TB) {
	t.Helper()
	testenv.Program(t, "chromium")
	output, err := exec.Command(testenv.Program(t, "make"), "-C", testenv.Root(t), "page").CombinedOutput()
	if _, missing := os.Stat(filepath.Join(testenv.Root(t), "services/v2xapp/internal/livemap/page/static/lib/LICENSES.txt")); err != nil || missing != nil {
		testenv.Missing(t, "`make page` did not get the libraries from npm:\n%s", output)
	}
}

// startEdge has no basemap, unless args name one.
func startEdge(t testing.TB, args ...string) *rig.Edge {
	t.Helper()
	embedLibraries(t)
	return rig.StartEdge(t, append([]string{"--basemap="}, args...)...)
}

// onPurpose matches what the console says when a test refuses a request, stops the edge or withholds a library.
var onPurpose = regexp.MustCompile(`Failed to load resource|WebSocket|(Leaflet|MQTT\.js) could not be loaded`)

// tab is a page in a browser of its own. An exception or a breach of the page's policy fails the test.
type tab struct {
	t   testing.TB
	ctx context.Context
}

func open(t testing.TB, site rig.Site, path string, width, height int64) *tab {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(testenv.Program(t, "chromium")), chromedp.DisableGPU, chromedp.WSURLReadTimeout(time.Minute),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
	)
	ctx, expire := context.WithTimeout(context.Background(), 5*time.Minute)
	ctx, quit := chromedp.NewExecAllocator(ctx, options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	b, console := &tab{t, ctx}, new(rig.Buffer)
	t.Cleanup(func() {
		if t.Failed() {
			text, _ := chromedp.Run(ctx, chromedp.Evaluate[string]("document.body.innerText"))
			t.Logf("the page:\n%s", text)
		}
		closeTab()
		quit()
		expire()
		if text := console.String(); text != "" {
			t.Errorf("the console:\n%s", text)
		}
	})
	b.do(chromedp.EmulateViewport(width, height))
	messages := chromedp.Console(ctx)
	go func() {
		for m, err := range messages {
			if err != nil {
				return
			}
			if text := fmt.Sprint(m.Type, " ", m.Text); !onPurpose.MatchString(text) && m.Type != chromedp.ConsoleDebug {
				fmt.Fprintln(console, text)
			}
		}
	}()
	b.do(chromedp.Navigate("http://" + string(site) + path))
	return b
}

func (b *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	if err := chromedp.Do(b.ctx, steps...); err != nil {
		b.t.Fatal(err)
	}
}

func evaluate[T any](b *tab, expression string) T {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](expression, chromedp.EvalAwaitPromise))
	if err != nil {
		b.t.Fatalf("%s: %v", expression, err)
	}
	return value
}

func (b *tab) until(condition string) {
	b.t.Helper()
	testenv.Eventually(b.t, condition, func() bool { return evaluate[bool](b, "Boolean("+condition+")") })
}

// sees waits until an element is visible with the text in it.
func (b *tab) sees(selector, text string) {
	b.t.Helper()
	b.until(fmt.Sprintf("[...document.querySelectorAll(%q)].some(e => e.checkVisibility() && e.textContent.includes(%q))", selector, text))
}

// click clicks the middle of an element with the mouse.
func (b *tab) click(selector string) {
	b.t.Helper()
	b.sees(selector, "")
	at := evaluate[[]float64](b, fmt.Sprintf(`(e => {
		e.scrollIntoView({block: "nearest"});
		const r = e.getBoundingClientRect();
		return [r.x + r.width / 2, r.y + r.height / 2];
	})(document.querySelector(%q))`, selector))
	b.do(chromedp.MouseClickXY(at[0], at[1]))
}

func (b *tab) press(keys string) {
	b.t.Helper()
	b.do(chromedp.KeyEvent(keys))
}

// tabTo presses Tab until an element has the focus.
func (b *tab) tabTo(selector string) {
	b.t.Helper()
	for range 60 {
		if evaluate[bool](b, fmt.Sprintf("document.activeElement.matches(%q)", selector)) {
			return
		}
		b.press("\t")
	}
	b.t.Fatalf("Tab never reaches %s", selector)
}

// set gives a control a value as its user would, where the keys for that depend on the browser's language.
func (b *tab) set(selector, value string) {
	b.t.Helper()
	b.sees(selector, "")
	evaluate[bool](b, fmt.Sprintf(`(e => (e.value = %q, ["input", "change"].every(kind => e.dispatchEvent(new Event(kind, {bubbles: true})))))(document.querySelector(%q))`, value, selector))
}
