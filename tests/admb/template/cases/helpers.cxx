#ifndef HELPERS
#define HELPERS
#define TWICE(a) (2 * (a))
typedef dvector series;
enum Sex { female = 1, male };
const int ends[] = {3, 5};
double scaled(double a, double by = 10);
double scaled(double a, double by) { return a * by; }
adstring kind(int a) { return "int"; }
adstring kind(double a) { return "double"; }
adstring kind(const dvariable& a) { return "dvariable"; }
adstring kind(const dvector& a) { return "dvector"; }
adstring kind(const dvar_vector& a) { return "dvar_vector"; }
template <class T> T larger(const T& a, const T& b) { return a < b ? b : a; }
int factorial(int n) { return n ? n * factorial(n - 1) : 1; }
int next_number() { static int calls = 10; return calls++; }
void overwrite(dvector shared) { shared = 9; shared.shift(100); }
void add_one(const double& _a) { double& a = (double&) _a; a += 1; }
#endif
