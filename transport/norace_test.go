//go:build !race && linux

package transport

const raceEnabled = false
