//go:build race && linux

package transport

const raceEnabled = true
