// Package model holds a Promela model of the closing of a view, and the test
// that checks it with spin, behind the build tag long. It has no code to import.
package model
