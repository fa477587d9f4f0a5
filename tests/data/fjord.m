function mpc = fjord
%FJORD  A made-up grid near Tromsø, with an isolated bus, an idle unit and a DC line.
mpc.version = '2';
mpc.baseMVA = 100;

%	bus_i	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	10	3	0	0	0	0	1	1.02	0	300	1	1.1	0.9;
	20	2	20	5	0	0	1	1.01	0	300	1	1.05	0.95;
	30	1	90.5	30	0.5	12	2	1	0	132	1	0	0;
	40	1	-15	2	0	0	2	1	0	132	1	1.1	0.9;
	50	4	7	1	0	0	2	1	0	132	1	1.1	0.9;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	10	50	0	Inf	-Inf	1.02	100	1	200	0;
	20	30	0	20	-20	1.01	100	0	40	0;
	20	45	0	35	-25	1.01	60	1	50	5;
	40	4	1.5	1.5	1.5	1	100	1	4	4;
];

%	fbus	tbus	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	10	20	0.01	0.085	0.176	250	0	0	0	0	1	-360	360;
	10	20	0.012	0.09	0.15	0	0	0	0	0	0	-360	360;
	30	20	0.002	0.06	0.02	150	0	0	0.975	2	1	-360	360;
	30	40	0.03	0.12	0.01	80	0	0	0	0	1	-360	360;
	40	50	0.03	0.12	0.01	80	0	0	0	0	0	-360	360;
];

%	fbus	tbus	status	Pf	Pt	Qf	Qt	Vf	Vt	Pmin	Pmax	QminF	QmaxF	QminT	QmaxT	loss0	loss1
mpc.dcline = [
	10	40	1	10	9.5	-3	2	1	1	0	20	-5	5	-5	5	0.5	0;
];
